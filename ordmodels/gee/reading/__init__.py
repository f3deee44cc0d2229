"""From a formula and data to answers, designs and the limits on their size."""
