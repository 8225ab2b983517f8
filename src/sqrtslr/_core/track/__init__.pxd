# A track of one mode or several, which every driver takes its steps on.
