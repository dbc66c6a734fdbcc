"""What a plan does when things change: feedback, sensitivities, and a receding horizon."""
