"""Options for market shares."""

from typing import Annotated

from pydantic import Field

from retail_spark.options.base import Count, Options, Periods, Seed

_LayerSize = Annotated[int, Field(ge=1, le=32)]
_HiddenLayers = Annotated[list[_LayerSize], Field(max_length=3)]
_Architectures = Annotated[list[_HiddenLayers], Field(min_length=1)]


class SharesOptions(Options):
    horizon: Periods | Annotated[list[Periods], Field(min_length=1)] = 4
    test_periods: Count | None = None
    refit: Count | None = None
    scale: Annotated[float, Field(gt=0, le=1)] = 1.0
    architectures: _Architectures = [[16], [32, 16], [32, 32, 16]]
    seed: Seed = 0

    @property
    def horizons(self) -> list[int]:
        return sorted(set(self.horizon)) if isinstance(self.horizon, list) else [self.horizon]
