"""What `load_assumptions` needs of Brazil: the raw folder that ships its `assumptions/`, and their tables."""

from pipeline.brazil.schemas import assumptions
from pipeline.io.files import SHIPPED

FOLDER = SHIPPED
TABLES = assumptions.SCHEMAS
