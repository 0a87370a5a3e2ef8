# The paper's convergence experiment, which it runs for q = 0.2, 0.4, 0.6 and 0.8. Only the kernel differs from paper.yaml.
format_version: 1
kernel: {type: gaussian, size: 17, std: 5}
q: 0.8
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
