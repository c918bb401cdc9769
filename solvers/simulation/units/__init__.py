"""Components in the simulator. It takes a `compiler.plant.Plant`, and gives estimates of its measures."""
