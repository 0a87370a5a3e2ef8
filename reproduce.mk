# The paper's experiments: see docs/reproduction.md. The including Makefile sets BIN and ENV.
IMAGES = sample_images/grey256
DRAWS = 10

# Timestamps cannot tell that IMAGES or DRAWS changed, or that an image was removed. So a checksum names a stamp.
QUOTED_IMAGES := '$(subst ','\'',$(value IMAGES))'
INPUTS_SUM := $(shell { echo $(DRAWS); cksum $(QUOTED_IMAGES)/*; } 2>&1 | cksum | tr -c '0-9\n' -)
INPUTS_STAMP := results/.inputs-$(INPUTS_SUM)
EXPERIMENT_CODE := experiments/paper.py $(shell find deblur -name '*.py')

.PHONY: reproduce reproduce-convergence reproduce-comparison
reproduce: reproduce-convergence reproduce-comparison ## Rerun the paper's experiments into results/ (IMAGES=folder for your own)
reproduce-convergence: results/convergence/table.csv ## Only the convergence for four values of q
reproduce-comparison: results/comparison/table.csv ## Only the comparison of the three solvers

results/convergence/table.csv: configs/convergence.yaml $(INPUTS_STAMP) $(EXPERIMENT_CODE) $(ENV)
	$(BIN)/python experiments/paper.py --draws $(DRAWS) -- convergence $< $(QUOTED_IMAGES) $(@D)

results/comparison/table.csv: configs/paper.yaml $(INPUTS_STAMP) $(EXPERIMENT_CODE) $(ENV)
	$(BIN)/python experiments/paper.py --draws $(DRAWS) -- comparison $< $(QUOTED_IMAGES) $(@D)

$(INPUTS_STAMP):
	@mkdir -p results && rm -f results/.inputs-* && touch $@
