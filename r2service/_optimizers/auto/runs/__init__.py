"""How `auto` chooses each run's design, case and fidelity. docs/auto-runs.md says how it works, and why.

- What is known: `run_history` reads the runs, and `levels` judges the cheap ones.
- What is expected: `output_model` and `run_failures` model a run by its design, case and level, each with a
  `process`. `forecast` turns that into objectives and constraints, and `prospects` into gains for the front.
- What to do: `policy` fills a `run_batch`, with new designs from `design_search`, in the shares that `quotas`
  sets. `chooser` keeps the state, and `run_tuning` holds the numbers.

Glossary (see also `auto` and `_gp`):

- **truth**: the dearest level. **helper**: the one cheap level that is in use, if any has earned it.
- **complete** design: every needed case has been run at the truth. Only these are on the **verified front**.
- **open** design: an incomplete one that its runs do not rule out.
- **believed front**: the front of the complete and the open designs, if the models are right.
- **scout**: a single run of a new design, made to teach the models.
- **verify**: to run a design's remaining cases at the truth, the riskiest first, while it stays promising.
- **twin**: a cheap run with the design and the case of a run at the truth.
"""
