"""The book's experiments: functions of a study, with their costly steps kept in its store."""
