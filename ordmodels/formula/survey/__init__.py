"""Survey designs: what the user says of one, how it is read, and the variance that it gives."""

from ordmodels.formula.survey.designs import Replicates, SurveyDesign
from ordmodels.formula.survey.reading import read_survey
from ordmodels.formula.survey.spec import Survey

__all__ = ["Replicates", "Survey", "SurveyDesign", "read_survey"]
