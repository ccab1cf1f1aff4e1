"""The paper's figures and the robustness study, each made from real runs."""
