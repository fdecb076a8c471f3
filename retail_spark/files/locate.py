"""Resolve a path as the user wrote it to a full URI and the storage that holds it."""

import os

import pyarrow as pa

from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.files.arrow_storage import ArrowStorage
from retail_spark.files.hadoop_storage import HadoopStorage
from retail_spark.files.storage import Storage, disk_path, has_scheme, is_on_disk


def locate(engine: Engine, path: str) -> tuple[Storage, str]:
    """Return the storage and the full URI of a path.

    A relative path starts at the working directory. An absolute path with no scheme lies on
    Hadoop's default file system, as it would for Spark.
    """
    path = os.path.expanduser(path)
    if not has_scheme(path):
        if path.startswith("/") and _may_have_other_default(engine):
            path = HadoopStorage(engine.spark).qualified(path)
        else:
            path = f"file:{path}"
    if is_on_disk(path):
        return ArrowStorage("file:/"), f"file:{os.path.abspath(disk_path(path))}"
    try:
        if engine.context:
            storage = HadoopStorage(engine.spark)
            return storage, storage.qualified(path)
        return ArrowStorage(path.rstrip("/")), path.rstrip("/")
    except (PermissionError, pa.ArrowInvalid) as error:
        raise InputError(
            f"Cannot reach {path}: {error}. Check its scheme, its connector and the credentials."
        ) from None


def _may_have_other_default(engine: Engine) -> bool:
    """Whether the default file system might not be the local disk. This never starts Spark."""
    if engine.own_settings is not None:
        return "spark.hadoop.fs.defaultFS" in engine.own_settings
    return engine.context is not None
