package settings

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
)

// OnSuccess lists a route's effects: what changes in the graph when the backend succeeds.
type OnSuccess struct {
	Status []string    `yaml:"status"`
	Forget []string    `yaml:"forget"`
	Remove []string    `yaml:"remove"`
	Add    []AddedEdge `yaml:"add"`
}

// An AddedEdge is a relationship and its terms, as templates.
type AddedEdge struct {
	Edge      string            `yaml:"edge"`
	Expires   string            `yaml:"expires" zero:"refuse"`
	ExpiresIn time.Duration     `yaml:"expires_in" zero:"refuse"`
	Condition string            `yaml:"condition" zero:"refuse"`
	Params    map[string]string `yaml:"params"`
}

// A Filter removes from a list in the backend's answer the items that the subject may not see.
type Filter struct {
	Items  string   `yaml:"items"`
	Object string   `yaml:"object"`
	Action string   `yaml:"action"`
	Drop   []string `yaml:"drop"`
}

// HasAnswerKeys reports whether the route says anything about the answer.
func (r *Route) HasAnswerKeys() bool {
	return r.OnSuccess != nil || len(r.WithdrawOn) > 0 || r.Filter != nil || r.Answer != 0
}

// Statuses are a set of HTTP statuses.
type Statuses []int

// Add takes a status such as 404, or a class such as 4xx, whose first digit must be one of classes.
// The class 4xx leaves out 406: Express and Spring choose the answer's format after the handler has acted.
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
		if status != http.StatusNotAcceptable {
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
