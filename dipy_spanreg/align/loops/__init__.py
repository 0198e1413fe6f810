"""The inner loops of dipy.align, compiled anew for what our registrations need."""
