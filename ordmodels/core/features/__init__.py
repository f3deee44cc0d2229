"""What each model can do, and which keywords it takes.

- `catalogue` lists the features: the attributes and methods of results, and what each needs.
- `declarations` says, for each model, which features it has.
- `needs` lists what a single fit can lack though its model has the feature, such as a logit link.
- `refusals` answers ``supports``, and words every refusal, from those three.
- `keywords` does the same for keywords.
"""
