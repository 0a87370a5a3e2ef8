# The paper's comparison, to the letter. docs/reproduction.md says what the paper leaves open.
format_version: 1
kernel: {type: gaussian, size: 9, std: 5}
q: 0.5
epsilon: 1e-7
sigma: 1e-4
solver: ilr-admm

boundary: periodic
tv: anisotropic
alpha: 0.1
alpha_growth: 1.05
alpha_max: 1000
iterations: 200
tolerance: 0
relaxation: 1
refine: false
