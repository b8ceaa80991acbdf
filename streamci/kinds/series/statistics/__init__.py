"""The statistics of a series, a file each, and the table by which ``--stat`` finds them."""

from streamci.kinds.series.statistics.autoregression import Autoregression
from streamci.kinds.series.statistics.base import Statistic
from streamci.kinds.series.statistics.cvar import ConditionalValueAtRisk
from streamci.kinds.series.statistics.exceedance import Exceedance
from streamci.kinds.series.statistics.mean import Mean
from streamci.kinds.series.statistics.quantile import Quantile
from streamci.kinds.series.statistics.variance import Variance

STATISTICS: dict[str, type[Statistic]] = {
    "mean": Mean,
    "variance": Variance,
    "quantile": Quantile,
    "cvar": ConditionalValueAtRisk,
    "exceed": Exceedance,
    "ar": Autoregression,
}
