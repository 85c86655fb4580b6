package settings

import (
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// OnSuccess lists a route's effects: what changes in the graph when the backend succeeds.
type OnSuccess struct {
	// The statuses that count as success. Name the exact one whenever an id comes from the answer. Default: `2xx`.
	Status []string `yaml:"status"`
	// Keys that a success lacks, or has as null, such as `response.body.errors`. See docs/answers.md#errors-in-a-200.
	Absent []string `yaml:"absent" zero:"empty"`
	// Entities whose stored relationships are removed, such as `{object}`.
	Forget []string `yaml:"forget"`
	// Relationships to remove, each `FROM LABEL TO`. A bare `*` as an end matches any entity.
	Remove []RemovedEdge `yaml:"remove"`
	// Relationships to add, such as `{subject} owns doc:{response.body.id}`.
	Add []AddedEdge `yaml:"add"`
}

// A RemovedEdge is a relationship, as templates.
type RemovedEdge struct {
	// `FROM LABEL TO`, as templates. It may stand alone, without this key.
	Edge string `yaml:"edge" setting:"required"`
	Repeat
}

// An AddedEdge is a relationship and its terms, as templates.
type AddedEdge struct {
	// `FROM LABEL TO`, as templates.
	Edge string `yaml:"edge" setting:"required"`
	// When it expires: a time or a date, or a template that gives one.
	Expires string `yaml:"expires" zero:"refuse"`
	// How long after it is written it expires.
	ExpiresIn time.Duration `yaml:"expires_in" zero:"refuse"`
	// The condition under which it is in force.
	Condition string `yaml:"condition" zero:"refuse"`
	// Stored parameters of the condition, as templates.
	Params map[string]string `yaml:"params"`
	Repeat
}

// A Filter removes from a list in the backend's answer the items that the subject may not see.
type Filter struct {
	// The dotted path of the array, or `.` for the whole body.
	Items string `yaml:"items" setting:"required"`
	// Each item's object, such as `doc:{item.id}`.
	Object string `yaml:"object" setting:"required"`
	// The action that the subject must be permitted on an item.
	Action string `yaml:"action" setting:"required"`
	// Totals to remove from the answer, each `header.NAME` or `body.KEY`.
	Drop []string `yaml:"drop"`
	// What an answer without the list means. `empty` is for a service that leaves an empty list out. Default: `error`.
	// See docs/answers.md#a-list-that-is-left-out.
	Missing string `yaml:"missing" oneof:"error empty"`
}

// MissingEmpty is a value of Filter.Missing.
const MissingEmpty = "empty"

// Narrow writes the ids that the subject may see into the request.
type Narrow struct {
	// The type of the entities to list.
	Type string `yaml:"type" setting:"required"`
	// The action that the subject must be permitted on each.
	Action string `yaml:"action" setting:"required"`
	// Where their ids go: `query.KEY`, or `body.KEY` for an array in a JSON body.
	Into string `yaml:"into" setting:"required"`
	// Write one text in place of a list, such as `in.({ids})`.
	As string `yaml:"as" zero:"empty"`
	// With `as`, the text between two ids. Default: `,`.
	Separator string `yaml:"separator" zero:"empty"`
	// With `as`, keep a client's own text, after the sidecar's and this one, such as `" AND "`. Default: a client's text gets 400.
	Join string `yaml:"join" zero:"empty"`
	// The most ids to write, up to `10000`. A request with more gets 422. Default: `1000`.
	Max int `yaml:"max" zero:"empty"`
	// The JSON body that the client gets if no id is left. Default: an empty list at the filter's `items`.
	Empty yamlfile.JSON `yaml:"empty"`
}

// HasAnswerKeys reports whether the route says anything about the answer.
func (r *Route) HasAnswerKeys() bool {
	return r.OnSuccess != nil || len(r.WithdrawOn) > 0 || r.Filter != nil || r.Answer != 0 || r.CheckAnswer != nil || r.Narrow != nil
}

// LaterChecks returns the checks that follow the route's own decision, by the key that makes each.
// In that of narrow, {item} stands for each id.
func (r *Route) LaterChecks() iter.Seq2[string, Check] {
	return func(yield func(string, Check) bool) {
		if n := r.Narrow; n != nil && !yield("narrow", Check{Object: n.Type + ":{item}", Action: n.Action}) {
			return
		}
		if r.CheckAnswer != nil && !yield("check_answer", *r.CheckAnswer) {
			return
		}
		if f := r.Filter; f != nil {
			yield("filter", Check{Object: f.Object, Action: f.Action})
		}
	}
}

// Statuses are a set of HTTP statuses.
type Statuses []int

// lateRefusals can follow a handler that has acted, and the client can provoke them. Express and Spring
// answer 406 by its Accept header, and Express's res.sendFile 412 and 416 by its If-Match and Range.
var lateRefusals = []int{http.StatusNotAcceptable, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable}

// Add takes a status such as 404, or a class such as 4xx, whose first digit must be one of classes.
// The class 4xx leaves out lateRefusals.
func (s *Statuses) Add(text, classes string) error {
	digits, isClass := strings.CutSuffix(strings.ToLower(text), "xx")
	number, err := strconv.Atoi(digits)
	if err != nil || len(text) != len("200") || !strings.Contains(classes, text[:1]) {
		return fmt.Errorf("%.40q is not %cxx or %cxx, nor a status in one of those classes", text, classes[0], classes[1])
	}
	if !isClass {
		*s = append(*s, number)
		return nil
	}
	for status := number * 100; status/100 == number; status++ {
		if !slices.Contains(lateRefusals, status) {
			*s = append(*s, status)
		}
	}
	return nil
}

// Has reports whether a status is in the set.
func (s Statuses) Has(status int) bool { return slices.Contains(s, status) }

// The classes of status that on_success and withdraw_on take.
const (
	SuccessClasses = "23"
	FailureClasses = "45"
)

// Actions returns those that a check is known to name: its own, or the words
// that where lists for its variable. For any other template it returns none.
func (r *Route) Actions(c Check) []string {
	actions := []string{c.Action}
	if name, isVariable := strings.CutPrefix(c.Action, "{"); isVariable {
		actions = strings.Split(r.Where[strings.TrimSuffix(name, "}")], "|")
	}
	return slices.DeleteFunc(actions, func(action string) bool { return schema.CheckAction(action) != nil })
}
