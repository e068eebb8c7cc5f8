// Replaces the theme's 1.5 MB of SVG icons. Its style sheet draws the same icons from a small font.
