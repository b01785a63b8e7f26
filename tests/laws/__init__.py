"""Laws that hold for every model, whatever its options.

`options.py` draws a combination of options, `study.py` simulates data for it, and `laws.py` checks
its fit. `test_laws.py` does so for every pair of options, and `python -m tests.laws` at random.

A new option needs its values in `options.VALUES`, any column that it names in `study.simulate`, and
any refusal in `options.conflict`. A new class needs a line in `study.RESPONSES`.
"""
