package settings

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/text/yamlfile"
)

// A Route maps requests to an object and an action.
type Route struct {
	// `[METHOD ][HOST]/path/{name}/{id}.json/{rest...}`, or a list of such patterns. See docs/routes.md#patterns.
	Match []string `yaml:"match" setting:"required"`
	// How to read a body, what success is, and how to refuse. Default: plain HTTP.
	Protocol string `yaml:"protocol" oneof:"grpc mcp" zero:"empty"`
	// For each variable, the values for which this route is chosen among those that share its pattern.
	// See docs/requests.md#several-operations-on-one-url.
	Select map[string][]Choice `yaml:"select" zero:"empty"`
	// For each variable, a regular expression that its whole value must match.
	Where map[string]string `yaml:"where"`
	// A list in the request, such as `body.ids`. The route checks each element, as `{item}`. See docs/requests.md#a-list-of-ids.
	Each string `yaml:"each" zero:"empty"`
	// A template such as `file:{id}`. See docs/routes.md#templates.
	Object string `yaml:"object"`
	// An action, or a template.
	Action string `yaml:"action"`
	// Further checks. All are permitted and recorded, or no permit is.
	Also []Also `yaml:"also"`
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
	// Keys to accept beside those that the route reads, and those that the top level's `accept` lists.
	Accept *Accept `yaml:"accept"`
	// For each variable, the other places where the service looks for it. All that are given must agree.
	// See docs/requests.md#one-value-in-several-places.
	Aliases map[string][]string `yaml:"aliases" zero:"empty"`
	// The longest body that the decision may read, up to `64MiB`. Default: `1MiB`. See docs/requests.md#long-bodies.
	MaxBody string `yaml:"max_body" zero:"empty"`
	// How this route's refusals look, where that differs from the top level's `denials`.
	Denials *Denials `yaml:"denials"`
	// The names of warnings that are accepted on this route.
	Ignore []string `yaml:"ignore"`

	// The relationships that change when the backend succeeds. See docs/answers.md#changing-relationships.
	OnSuccess *OnSuccess `yaml:"on_success"`
	// The backend's statuses, such as 400 or 422, that mean nothing happened. They take back the permit's history.
	// The class `4xx` leaves out 406, 412 and 416, which a service may give after it has acted. See docs/answers.md#withdrawing-a-permit.
	WithdrawOn []string `yaml:"withdraw_on"`
	// Remove from a JSON list in the answer the items that the subject may not see. See docs/answers.md#filtering-a-list.
	Filter *Filter `yaml:"filter"`
	// A second check, on an object that the backend's answer names. See docs/answers.md#checking-a-single-answer.
	CheckAnswer *Check `yaml:"check_answer"`
	// Ask the backend only for what the subject may see. See docs/answers.md#full-pages-and-true-totals.
	Narrow *Narrow `yaml:"narrow"`
	// Reply with this status in the backend's place: 200, 201, 202 or 204.
	Answer int `yaml:"answer"`
}

// MatchField returns the place of one of the patterns of the route at field.
func (r *Route) MatchField(field string, index int) string {
	if len(r.Match) == 1 {
		return field + ".match"
	}
	return fmt.Sprintf("%s.match[%d]", field, index)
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
	checks := []Check{{r.Object, r.Action}}
	for _, also := range r.Also {
		checks = append(checks, also.Check)
	}
	return checks
}

// Lists returns what each names, on the route and in its entries.
func (r *Route) Lists() []string {
	lists := []string{r.Each}
	for _, entry := range r.Also {
		lists = append(lists, entry.Each)
	}
	for _, entry := range r.Require {
		lists = append(lists, entry.Each)
	}
	if effects := r.OnSuccess; effects != nil {
		for _, entry := range effects.Add {
			lists = append(lists, entry.Each)
		}
		for _, entry := range effects.Remove {
			lists = append(lists, entry.Each)
		}
	}
	return slices.DeleteFunc(lists, func(list string) bool { return list == "" })
}

// HasEach reports whether the route, or any of its entries, goes through a list.
func (r *Route) HasEach() bool { return len(r.Lists()) > 0 }

// An Also is a further check of a route.
type Also struct {
	Check
	Repeat
}

// Repeat says how often an entry of also, require, add or remove applies. By default it applies once.
type Repeat struct {
	// A list, such as `body.ids`. The entry applies to each element, as `{item}`. See docs/requests.md#a-list-of-ids.
	Each string `yaml:"each" zero:"empty"`
	// Skip the entry if this value of the request is absent or null. See docs/requests.md#optional-ids.
	IfGiven string `yaml:"if_given" zero:"empty"`
}

// Accept closes parts of a request: a key that the route neither reads nor lists is refused. A nil part is left as it was.
type Accept struct {
	// The keys of the query to accept, or `any`. Default: `any`.
	Query *yamlfile.Words `yaml:"query"`
	// The keys of a JSON body or a form to accept, or `any`. A key is accepted with all below it. Default: `any`.
	Body *yamlfile.Words `yaml:"body"`
}

// A Choice is one of the values that select lists.
type Choice struct {
	// Text, a number, `true`, `false` or `null`. It may stand alone, without this key.
	Value *yamlfile.Literal `yaml:"value"`
	// A file whose text is the value. White space at the ends of both is ignored.
	File string `yaml:"file" setting:"path"`
}

// A Requirement is a path that must lead from one entity to another, or the request is denied.
type Requirement struct {
	// A path condition, such as `inside+`.
	Path string `yaml:"path" setting:"required"`
	// `subject`, `object` or a template. Default: `subject`.
	From string `yaml:"from"`
	// `object`, `subject` or a template. Default: `object`.
	To string `yaml:"to"`
	Repeat
}
