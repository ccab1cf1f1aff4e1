"""Diffusion LMS tracks a moving target: the steady error against the step, with its theory."""

import agentsim

scenario = {
    "rounds": 6000,
    "topology": {"graph": "ring:16"},
    "problem": {"stream": True, "drift": 0.001, "features": 5, "noise_variance": 0.1},
    "algorithm": {"name": "atc-diffusion"},
}
settings = {
    "no cooperation": {"mixing.rule": "none"},
    "diffusion": {"mixing.rule": "metropolis"},
    "centralized": {"algorithm.name": "centralized"},
}
steps = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1]
study = agentsim.sweep(scenario, {"algorithm.step": steps}, settings=settings, trials=16)
figure = study.plot(x="algorithm.step")

for keys in settings.values():
    predictions = [agentsim.analyze(scenario, keys | {"algorithm.step": step}) for step in steps]
    levels = [each["steady_state"]["msd_db"] for each in predictions]
    figure.axes[0].plot(steps, levels, "k+", markersize=11)
figure.axes[0].set_title("crosses: predicted by analyze")
figure.savefig("diffusion_lms.png")
