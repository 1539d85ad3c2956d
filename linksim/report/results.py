"""What `linksim.run`, `linksim.validate` and `linksim.load` return."""

from linksim.study.tables import Tables


class Results(Tables):
    """A run's results as pandas tables."""
