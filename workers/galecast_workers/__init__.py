"""The Celery application, its tasks and their Dask execution."""
