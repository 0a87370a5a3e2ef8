format_version: 1
strength: 1.0
quality: standard
linear_light: false
axes: CYX
noise_model: gaussian
offset: 0.0
nonnegative: false
saturation: 'off'
q: 1.0
epsilon: 0.012352941278368234
penalty: power
tv: isotropic
chroma_weight: 3.0
boundary: open
full_scale: 255.0
refine: true
solver: ilr-admm
iterations: 10
tolerance: 0.0
alpha_growth: 1.0
alpha_max: 1000.0
epsilon_start: 0.012352941278368234
relaxation: 1.7
inner_iterations: 10
precision: float32
engine: numpy
tile: 400
channels:
- kernel: gaussian:std=1.5
  noise: 0.010129209854807596
  sigma: 0.0009368529764147278
  alpha: 0.019040981741325222
- kernel: kernel-1.csv
  noise: 0.009785888922044272
  sigma: 0.002400556498054491
  alpha: 0.11512337671198206
depth: float
