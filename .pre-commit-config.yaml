# These hooks run the tools that `make lint` installs, so that they always agree with it.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^jfrail/.*\.py$
        pass_filenames: false
      - id: layers
        name: imports run down the layers
        entry: .venv/bin/lint-imports
        language: system
        files: ^jfrail/.*\.py$
        pass_filenames: false
