{
  mass: (7850 * .width * .height),
  deflection: (4 * 5000 / (210e9 * .width * pow(.height; 3))),
  stress: (6 * 5000 / (.width * pow(.height; 2)))
}
