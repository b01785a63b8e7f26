"""Speed and memory, outside the default test run: python -m tests.benchmark"""
