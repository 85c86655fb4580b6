package settings

// A Purpose is why a command reads the configuration. Each reads only what it needs,
// so that it works without the secrets and the environment variables of the other sections.
type Purpose uint8

const (
	// ForModel reads that section, and no file that the configuration names. So do the next four.
	ForModel Purpose = iota + 1
	// ForAPI reads the api section.
	ForAPI
	// ForDecisionLog reads the decision_log section.
	ForDecisionLog
	// ForStore reads the model, and checks the store section.
	ForStore
	// ForSources compiles the model and the sources.
	ForSources

	// ForReview loads all that decides, and reads what access, diff and replay need of the routes, subjects and sources.
	ForReview
	// ForScenarios loads all that decides, and compiles the routes. Of the subject sources it
	// keeps those that need no key or certificate, and it enforces whatever the mode.
	ForScenarios
)
