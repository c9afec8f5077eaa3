"""The one way to build a program and run HiGHS. It knows nothing of pipelines."""
