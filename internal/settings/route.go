package settings

// A Route maps requests to an object and an action.
type Route struct {
	// `[METHOD ][HOST]/path/{name}/{id}.json/{rest...}`. See docs/routes.md#patterns.
	Match string `yaml:"match" setting:"required"`
	// For each variable, a regular expression that its whole value must match.
	Where map[string]string `yaml:"where"`
	// A template such as `file:{id}`. See docs/routes.md#templates.
	Object string `yaml:"object"`
	// An action, or a template.
	Action string `yaml:"action"`
	// Further checks. All are permitted and recorded, or no permit is.
	Also []Check `yaml:"also"`
	// Paths that must lead between entities that the request names, or it is denied.
	Require []Requirement `yaml:"require"`
	// The request's parameters for conditions: a template for each. See docs/conditions.md#conditions.
	Context map[string]string `yaml:"context"`
	// Permit only after applying all that the sources had committed when the request arrived.
	Fresh bool `yaml:"fresh"`
	// Answer 404 in place of 403.
	Hide bool `yaml:"hide"`
	// Let the request through with no credential and no decision.
	Public bool `yaml:"public"`
	// Accept `%2F` in the path.
	EncodedSlash bool `yaml:"encoded_slash"`

	// The relationships that change when the backend succeeds. See docs/answers.md#changing-relationships.
	OnSuccess *OnSuccess `yaml:"on_success"`
	// The backend's statuses, such as 400 or 422, that mean nothing happened. They take back the permit's history.
	// The class `4xx` leaves out 406, 412 and 416, which a service may give after it has acted. See docs/answers.md#withdrawing-a-permit.
	WithdrawOn []string `yaml:"withdraw_on"`
	// Remove from a JSON list in the answer the items that the subject may not see. See docs/answers.md#filtering-a-list.
	Filter *Filter `yaml:"filter"`
	// Reply with this status in the backend's place: 200, 201, 202 or 204.
	Answer int `yaml:"answer"`
}

// A Check is an object and an action, as templates.
type Check struct {
	// A template such as `folder:{body.to}`.
	Object string `yaml:"object" setting:"required"`
	// An action, or a template.
	Action string `yaml:"action" setting:"required"`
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
	// A path condition, such as `inside+`.
	Path string `yaml:"path" setting:"required"`
	// `subject`, `object` or a template. Default: `subject`.
	From string `yaml:"from"`
	// `object`, `subject` or a template. Default: `object`.
	To string `yaml:"to"`
}

// Denials says how refusals look to clients.
type Denials struct {
	// Where to send a browser's GET that lacks a credential. Its query may contain `{host}` and `{target}`.
	LoginURL string `yaml:"login_url"`
	// Headers to add to every refusal.
	Headers map[string]string `yaml:"headers"`
}
