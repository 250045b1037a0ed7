# Every target sets up what it needs in .venv, at the versions in requirements.lock.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIRANNS := $(BIN)/piranns
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock
FIGURES := results/figures

.PHONY: demo test test-slow lint wheel minimum lock paper example1 example2 example3 example4 example5 theory bench accuracy ablation gallery

demo: $(VENV)/.base
	$(PIRANNS) run configs/demo.yaml

# The test processes fill the cores, so each gets one thread.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q piranns_cli  # many tests start the program anew
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# The longest tests: among them every key of the method, every bundled example, and the report in Chromium.
test-slow: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: $(VENV)/.dev
	bash .ci/check-install

# The tests at the lowest versions that pyproject.toml allows.
minimum: $(VENV)/.base
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/minimum
	$(BIN)/uv pip install --quiet --python $(VENV)/minimum --resolution lowest-direct --editable ".[cluster]"
	$(BIN)/uv pip install --quiet --python $(VENV)/minimum --group dev
	$(VENV)/minimum/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lock: $(VENV)/.base
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev --group peers pyproject.toml --output-file requirements.lock

$(VENV)/.base: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: $(VENV)/.base
	$(INSTALL) --group $*
	touch $@

# Section 5 of the paper. Runs go to results/, and the figures that results/README.md shows to results/figures.
paper: example1 example2 example3 example4 example5 theory
	$(BIN)/python -m benchmarks.paper_tables
	for run in example1/k16 example1/k32 example1/k32_2x2 example3 example4 example5; do \
		$(PIRANNS) report results/$$run || exit; done
	$(PIRANNS) report $(addprefix results/example2/,adaptive fixed uniform) --out results/example2/report.html

# $(call keep,FOLDER,PLOTS): copy a run's plots to the figures, small
keep = $(BIN)/python -m benchmarks.figures $(FIGURES) $(foreach plot,$(2),results/$(1)/$(plot).png)
SWEEP_M := $(PIRANNS) sweep-M configs/example1.yaml --M 0.5:8:16 --seeds 10

example1: $(VENV)/.base
	$(SWEEP_M) --N 500,1000 --set 'title=Example 1: k = 16' --out results/example1/k16
	$(SWEEP_M) --N 500,1000 --set 'title=Example 1: k = 32' --set define.k=32 --out results/example1/k32
	$(SWEEP_M) --N 500 --set 'title=Example 1: k = 32, 2 x 2 elements' --set define.k=32 --set partition=2 \
		--out results/example1/k32_2x2
	for k in 16 32; do $(PIRANNS) sweep-M configs/example1.yaml --M 0.8:2.2:8 --N 500,1000 --seeds 2 --no-plots \
		--set network.R=0.35 --set define.k=$$k --out results/example1/R_k$$k || exit; done
	$(call keep,example1,k16/sweep k32/sweep k32_2x2/sweep)

EXAMPLE2 := $(PIRANNS) run configs/example2.yaml

example2: $(VENV)/.base
	for theta in 0.6 0.7 0.8; do \
		$(EXAMPLE2) --set adapt.theta=$$theta --set "title=Example 2: θ = $$theta" \
		--out results/example2/theta$$theta || exit; done
	$(EXAMPLE2) --no-plots --out results/example2/adaptive
	$(EXAMPLE2) --no-plots --set adapt.strategy=enrich --set adapt.max_iterations=7 --out results/example2/fixed
	$(EXAMPLE2) --no-plots --set adapt.strategy=uniform --set adapt.max_iterations=4 --out results/example2/uniform
	$(PIRANNS) plot $(addprefix results/example2/,adaptive fixed uniform) --out results/example2
	$(call keep,example2,comparison $(foreach t,0.6 0.7 0.8,theta$(t)/convergence theta$(t)/partition))

example3 example4: $(VENV)/.base
	$(PIRANNS) run configs/$@.yaml
	$(call keep,$@,convergence partition)

example5: $(VENV)/.base
	$(BIN)/python -m benchmarks.burgers_reference results/example5/reference.csv
	$(PIRANNS) run configs/example5.yaml --set reference=../results/example5/reference.csv
	for step in 1 5 8; do $(PIRANNS) plot results/example5 --iteration $$step || exit; done
	$(call keep,example5,convergence partition $(foreach s,1 5 8,solution_$(s) error_$(s)))

theory: $(VENV)/.base
	for s in 0.5 1.5 3.5; do \
		$(PIRANNS) sweep configs/theory.yaml --set define.s=$$s --vary network.M=1,2,3,4,6,8,12,16,24,32,48,64,96 \
		--vary network.N=8,16,32,64,128,256 --vary network.sampling=uniform,stratified --seeds 10 --no-plots \
		--out results/theory/s$$s > /dev/null || exit; done
	$(BIN)/python -m benchmarks.theory results/theory
	$(call keep,theory,rates)

# The figures of docs/performance.md and docs/accuracy.md.
bench: $(VENV)/.peers
	$(BIN)/python -m compileall -q piranns_cli  # as an installation does
	$(BIN)/python -m benchmarks.race
	$(BIN)/python -m benchmarks.speed

accuracy: $(VENV)/.base
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.outputs

ablation: $(VENV)/.dev
	$(BIN)/python -m benchmarks.ablation

gallery: $(VENV)/.base
	$(BIN)/python -m benchmarks.gallery
