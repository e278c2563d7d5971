site_name: surrobench
theme:
  name: readthedocs
  highlightjs: false  # It would come from the network.
use_directory_urls: false  # So that site/index.html opens from the disk.
exclude_docs: "*.py"
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: results/*
extra_css: [site.css]
nav:
  - index.md
  - tutorial.md
  - glossary.md
  - How to:
      - how-to/benchmark.md
      - how-to/other-languages.md
      - how-to/studies.md
      - how-to/own-model.md
      - how-to/own-control.md
      - how-to/pretrain.md
      - how-to/own-runs.md
      - how-to/own-objective.md
      - how-to/minimize.md
      - how-to/simulator.md
      - how-to/optuna.md
      - how-to/compare-optimizers.md
      - how-to/clusters.md
      - how-to/contribute.md
  - Findings:
      - findings/savings.md
      - findings/predictors.md
      - findings/real-problems.md
      - findings/optimizer.md
      - findings/optuna.md
      - findings/auto-model.md
      - findings/koza-2021.md
      - findings/published-optimizers.md
      - findings/ordinal-2011.md
      - findings/speed.md
  - Reference:
      - reference/benchmark.md
      - reference/commands.md
      - reference/config.md
      - reference/api.md
      - reference/data.md
      - reference/report.md
      - reference/statistics.md
      - reference/replay.md
      - reference/models.md
      - reference/pretrained.md
      - reference/optimizers.md
      - reference/problems.md
      - reference/logs.md
      - reference/bibliography.md
