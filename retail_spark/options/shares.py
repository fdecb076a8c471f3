"""Options for market shares."""

from typing import Annotated

from pydantic import Field

from retail_spark.options.base import Count, Options, Periods, Seed

_LayerSize = Annotated[int, Field(ge=1, le=32)]
_HiddenLayers = Annotated[list[_LayerSize], Field(max_length=3)]
_Scale = Annotated[float, Field(gt=0, le=1)]
_Architectures = Annotated[list[_HiddenLayers], Field(min_length=1)]


class SharesOptions(Options):
    horizon: Periods | Annotated[list[Periods], Field(min_length=1)] = 4
    test_periods: Count | None = None
    refit: Count | None = None
    # One for all horizons, or by the horizon from which each holds.
    scale: _Scale | dict[Periods, _Scale] = 1.0
    architectures: _Architectures = [[16], [32, 16], [32, 32, 16]]
    seed: Seed = 0

    @property
    def horizons(self) -> list[int]:
        return sorted(set(self.horizon)) if isinstance(self.horizon, list) else [self.horizon]

    def scale_at(self, horizon: int) -> float:
        if not isinstance(self.scale, dict):
            return self.scale
        reached = [start for start in self.scale if start <= horizon]
        return self.scale[max(reached)] if reached else 1.0

    def only(self, horizon: int) -> "SharesOptions":
        """The options for training at one of the horizons."""
        return self.model_copy(update={"horizon": horizon})

    @property
    def longest_scale(self) -> float:
        return self.scale_at(self.horizons[-1])
