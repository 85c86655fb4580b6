package settings

// A Route maps requests to an object and an action.
type Route struct {
	Match        string            `yaml:"match"`
	Where        map[string]string `yaml:"where"`
	Object       string            `yaml:"object"`
	Action       string            `yaml:"action"`
	Also         []Check           `yaml:"also"`
	Require      []Requirement     `yaml:"require"`
	Context      map[string]string `yaml:"context"`
	Fresh        bool              `yaml:"fresh"`
	Hide         bool              `yaml:"hide"`
	Public       bool              `yaml:"public"`
	EncodedSlash bool              `yaml:"encoded_slash"`

	OnSuccess  *OnSuccess `yaml:"on_success"`
	WithdrawOn []string   `yaml:"withdraw_on"`
	Filter     *Filter    `yaml:"filter"`
	Answer     int        `yaml:"answer"`
}

// A Check is an object and an action, as templates.
type Check struct {
	Object string `yaml:"object"`
	Action string `yaml:"action"`
}

// Checks returns the route's own check and then those of also; none for a public route.
func (r *Route) Checks() []Check {
	if r.Public {
		return nil
	}
	return append([]Check{{r.Object, r.Action}}, r.Also...)
}

// A Requirement is a path that must lead from one entity to another, or the request is denied.
type Requirement struct {
	Path string `yaml:"path"`
	// From and To are templates, "subject" or "object". As in a condition, the defaults are the last two.
	From string `yaml:"from"`
	To   string `yaml:"to"`
}

// Denials says how refusals look to clients.
type Denials struct {
	LoginURL string            `yaml:"login_url"`
	Headers  map[string]string `yaml:"headers"`
}
