"""Amazon's pretrained Chronos models, which forecast a series with no fit.

Chronos-2 reads the plan as covariates. The older checkpoints, such as Chronos-Bolt, see the sales
alone.
"""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import interpolate, special

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.model import Model
from retail_spark.series.view import View

# The series, with each covariate counting as one more, that go through the network together.
BATCH_SIZE = 128
# The mean is taken over this many evenly spaced quantiles.
_MEAN_LEVELS = (np.arange(100) + 0.5) / 100


def check_checkpoint(checkpoint: str) -> None:
    """Raise `InputError` unless it is a folder of a model, or a name that the hub or its cache
    has."""
    from huggingface_hub import hf_hub_download

    if (Path(checkpoint) / "config.json").is_file():
        return
    try:
        hf_hub_download(checkpoint, "config.json")
    except Exception as error:
        raise InputError(
            f"forecast.checkpoint is '{checkpoint}', which is no folder with a config.json, and "
            f"could not be had from the hub ({type(error).__name__}). Check the name, or download "
            "the model to a folder that every worker has, and give that."
        ) from None


@functools.cache
def load_pipeline(checkpoint: str) -> Any:
    """Once in each process, on a GPU if there is one."""
    import torch
    from chronos import BaseChronosPipeline
    from transformers.utils import logging

    logging.disable_progress_bar()
    has_gpu = torch.cuda.is_available()
    # Where the hardware has it, bfloat16 is three times as quick. Elsewhere it is far slower.
    is_native = torch.cuda.is_bf16_supported() if has_gpu else _cpu_has_bfloat16()
    dtype = torch.bfloat16 if is_native else torch.float32
    pipeline = BaseChronosPipeline.from_pretrained(checkpoint, dtype=dtype)
    pipeline.model.to("cuda" if has_gpu else "cpu")
    return pipeline


def _cpu_has_bfloat16() -> bool:
    flags = Path("/proc/cpuinfo")
    return flags.is_file() and "avx512_bf16" in flags.read_text()


class Chronos(Model):
    slow = True
    pretrained = True

    def predict(self, state: None, view: View) -> Array:
        return np.asarray(self.predict_quantiles(state, view, levels=())[0])

    def predict_quantiles(self, state: None, view: View, levels: Sequence[float]) -> Array:
        view = view.recent(constants.CHRONOS_CONTEXT)
        result = np.full((1 + len(levels), len(view), view.horizon), np.nan)
        rows = np.flatnonzero(view.active & view.varies)
        if not len(rows):
            return result
        pipeline = load_pipeline(self.settings.checkpoint)
        own_levels = list(pipeline.quantiles)
        for start in range(0, len(rows), BATCH_SIZE):
            batch = rows[start : start + BATCH_SIZE]
            quantiles = np.sort(_run(pipeline, view.take(batch), own_levels), axis=-1)
            # Straight lines between normal scores carry the tails beyond the model's own levels.
            curve = interpolate.make_interp_spline(
                special.ndtri(own_levels), quantiles, k=1, axis=-1
            )
            result[0, batch] = np.maximum(curve(special.ndtri(_MEAN_LEVELS)), 0).mean(-1)
            for place, level in enumerate(levels, start=1):
                result[place, batch] = np.maximum(curve(special.ndtri(level)), 0)
        return result


def _run(pipeline: Any, view: View, levels: list[float]) -> Array:
    """Series x horizon x levels."""
    import torch
    from chronos import Chronos2Pipeline

    y = view.y.astype(np.float32)
    if not isinstance(pipeline, Chronos2Pipeline):
        quantiles, _ = pipeline.predict_quantiles(torch.from_numpy(y), view.horizon, levels)
        return np.asarray(quantiles.float().numpy(), dtype=float)
    plan = {f"driver {number}": each for number, each in enumerate(view.drivers.swapaxes(0, 1))}
    plan["price cut"] = view.cut
    # A covariate that never moves would only cost time.
    plan = {
        name: each.astype(np.float32) for name, each in plan.items() if np.ptp(each, axis=1).any()
    }
    inputs = [
        {
            "target": y[row],
            "past_covariates": {name: each[row, : view.past] for name, each in plan.items()},
            "future_covariates": {name: each[row, view.past :] for name, each in plan.items()},
        }
        for row in range(len(view))
    ]
    by_series, _ = pipeline.predict_quantiles(inputs, view.horizon, levels, batch_size=BATCH_SIZE)
    return np.concatenate([each.float().numpy() for each in by_series], dtype=float)
