PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
RUN := PATH="$(BIN):$$PATH"
PIP := "$(BIN)/python" -m pip install --quiet --constraint constraints.txt
SETTINGS := pyproject.toml constraints.txt
NBVAL := pytest -q -n 2 --dist loadscope --nbval-lax --nbval-current-env
WITHOUT_SOLVER := PYTHONPATH="$(CURDIR)/tools/without_solver"
JS := tools/js/node_modules/.bin
PRETTIER := $(JS)/prettier --print-width 100 --log-level warn "{notebooks,tools}/**/*.{js,ts}"

PAPER_SUITES := steps cutest logistic accuracy cost
SOLVER_SUITES := peers ablation calls inequality units fits warm scale factors sketches winners \
	kernel blocks verdicts

.PHONY: demo test nudged mutants lab book site site-check js-check js-format bench bench-solver wheel-check

demo: .venv/has-cutest
	$(RUN) rsqp solve HS6 HS77 BT2 GENHS28 ORTHREGB WAYSEA2NE --backend s2mpj \
		--inner gaussian kaczmarz gmres --plot build/demo.png

# The suite runs on two workers, so each gets one BLAS thread. The paper's chapters and the
# companion's tests run where the general solver cannot be imported.
test: export OPENBLAS_NUM_THREADS = 1
test: export RSQP_OFFLINE = 1
test: .venv/has-dev .venv/tried-sparse
	$(RUN) python tools/chapters.py check
	$(RUN) $(WITHOUT_SOLVER) $(NBVAL) notebooks/*.ipynb
	$(RUN) $(WITHOUT_SOLVER) pytest -q -n 2 tests --ignore tests/solver
	$(RUN) $(NBVAL) notebooks/solver/*.ipynb
	$(RUN) pytest -q -n 2 tests/solver
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

# Does any check rest on the luck of round-off? Try SEED=2 and so on.
nudged: export OPENBLAS_NUM_THREADS = 1
nudged: export RSQP_OFFLINE = 1
nudged: export RSQP_NUDGE = $(or $(SEED),1)
nudged: export PYTHONPATH = $(CURDIR)/tools/nudged
nudged: .venv/has-dev .venv/tried-sparse
	$(RUN) $(NBVAL) notebooks/*.ipynb notebooks/solver/*.ipynb
	$(RUN) pytest -q -n 2 tests -m "not exact_start"

# Wrong formulas, one at a time in a copy of the project: do the book, the tests and verify notice?
mutants: .venv/has-dev
	$(RUN) python tools/mutants.py $(ARGS)

# JupyterLab lets a slider move only in a notebook that it trusts.
lab: .venv/has-dev .venv/tried-sparse
	$(RUN) jupyter trust notebooks/*.ipynb notebooks/solver/*.ipynb > /dev/null
	$(RUN) jupyter lab notebooks/00_start_here.ipynb --ServerApp.root_dir=. $(ARGS)

# After an edit: export and execute every chapter, or only those in CH="02 04".
book: .venv/has-dev .venv/tried-sparse
	$(RUN) python tools/chapters.py build $(CH)

site: .venv/has-site
	$(RUN) python tools/build_site.py

# Needs Chromium or Chrome.
site-check: site .venv/has-dev
	$(RUN) python tools/check_site.py

# ESLint, TypeScript's check of the comments' types, and Prettier. Only these need Node.js.
js-check: $(JS)/eslint
	$(JS)/eslint --config tools/js/eslint.config.js --max-warnings 0 notebooks tools
	$(JS)/tsc --project tools/js
	$(PRETTIER) --check

js-format: $(JS)/eslint
	$(PRETTIER) --write

$(JS)/eslint: tools/js/package.json
	npm install --prefix tools/js --no-package-lock --no-audit --no-fund --silent
	touch $@

# A suite fills build/results, so that it can resume, and replaces the book's table once complete.
define redo
	for suite in $(or $(SUITES),$(1)); do \
		$(RUN) rsqp bench --suite $$suite --out build/results/$$suite.csv || exit; \
	done
	for suite in $(or $(SUITES),$(1)); do mv build/results/$$suite.csv notebooks/results/; done
endef

bench: .venv/has-dev
	$(call redo,$(PAPER_SUITES))

bench-solver: .venv/has-dev .venv/has-sparse .venv/has-peers .venv/has-pycutest
	$(call redo,$(SOLVER_SUITES))

wheel-check: .venv/has-dev
	$(RUN) python tools/check_wheel.py

.venv/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rsqp needs Python 3.11+: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-%: $(SETTINGS) | .venv/bin/python
	$(PIP) --editable ".[$*]"
	touch $@

# rslab has wheels for few systems. Elsewhere QDLDL does its work, and its tests are skipped.
.venv/tried-sparse: $(SETTINGS) | .venv/bin/python
	$(PIP) --only-binary rslab --editable ".[sparse]" || echo "Going on without rslab."
	touch $@
