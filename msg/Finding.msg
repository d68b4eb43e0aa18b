# Something that the solver noticed. docs/findings.md lists the codes.
string code     # stable, for programs: unobservable, outliers, direction, ...
string message  # for people: the cause and the next step
bool blocking   # this finding makes the result unusable
