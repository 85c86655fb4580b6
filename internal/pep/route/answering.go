package route

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
)

// ownStatuses are those that the sidecar can give with no body.
var ownStatuses = []int{http.StatusOK, http.StatusCreated, http.StatusAccepted, http.StatusNoContent}

// Answering is what a route says about the backend's answer.
type Answering struct {
	// Field is the route's place in the configuration.
	Field    string
	Protocol protocol.Protocol
	Success  settings.Statuses
	// Withdraw has failures of the protocol. Those of plain HTTP are its statuses.
	Withdraw []string
	// OnSuccess says that the route has that key, even if it lists no effect.
	OnSuccess bool
	// OwnStatus is the status that the sidecar gives in the backend's place, or zero.
	OwnStatus   int
	Filter      *Filter
	CheckAnswer *CheckAnswer
	Narrow      *Narrow

	// UsesSubject and ReadsBody describe on_success.
	UsesSubject, ReadsBody bool

	absent  []variable
	effects effects
	where   []*restriction
	model   *schema.Model
}

// A Filter is the compiled form of a route's filter.
type Filter struct {
	// Items is the path of keys to the list.
	Items []string
	// DropHeaders and DropFields are the two kinds of entry in drop.
	DropHeaders []string
	DropFields  [][]string
	// OmitsEmpty says that the backend leaves an empty list out.
	OmitsEmpty bool

	check
}

// A CheckAnswer is the compiled form of a route's check_answer.
type CheckAnswer struct {
	// ReadsBody is false if the answer's headers give all that the check needs.
	ReadsBody bool

	check
}

// Guards reports whether the client may see an answer only once it has been filtered or checked.
func (a *Answering) Guards() bool { return a.Filter != nil || a.CheckAnswer != nil }

// HasEffects reports whether a success changes any relationship.
func (a *Answering) HasEffects() bool {
	return len(a.effects.forget)+len(a.effects.remove)+len(a.effects.add) > 0
}

// Need returns the most that the route can need of an answer's body.
func (a *Answering) Need(monitor bool) inbound.Need {
	guardsBody := a.Filter != nil || a.CheckAnswer != nil && a.CheckAnswer.ReadsBody
	switch {
	case guardsBody && !monitor:
		return inbound.NeedWholeBody
	case guardsBody || a.ReadsBody:
		return inbound.NeedShortBody
	case a.Protocol == nil:
		return inbound.NeedHeaders // the route is public
	}
	return a.Protocol.Traits().SuccessNeed
}

func (c compiler) compileAnswering(field string, spec *settings.Route) {
	a := &c.answering
	*a = Answering{Field: field, Protocol: c.protocol, OnSuccess: spec.OnSuccess != nil, OwnStatus: spec.Answer, where: c.where, model: c.model}
	success := []string{"2xx"}
	if s := spec.OnSuccess; s != nil {
		if len(s.Status) > 0 {
			success = s.Status
		}
		c.compileEffects(field+".on_success", spec)
		c.compileAbsent(field+".on_success.absent", s.Absent)
	}
	for i, text := range success {
		c.problems.Add(fmt.Sprintf("%s.on_success.status[%d]", field, i), a.Success.Add(text, settings.SuccessClasses))
	}
	if traits := c.protocol.Traits(); len(traits.Failures) > 0 && spec.OnSuccess != nil && len(spec.OnSuccess.Status) > 0 {
		c.problems.Addf(field+".on_success.status", "%s has its own notion of success, so the route takes no status", traits.Name)
	}
	for i, text := range spec.WithdrawOn {
		c.problems.Add(fmt.Sprintf("%s.withdraw_on[%d]", field, i), a.addFailure(text))
	}
	if spec.Filter != nil {
		a.Filter = c.compileFilter(field+".filter", spec.Filter)
	}
	if spec.Narrow != nil {
		a.Narrow = c.compileNarrow(field+".narrow", spec.Narrow)
	}
	if spec.CheckAnswer != nil {
		a.CheckAnswer = c.compileCheckAnswer(field+".check_answer", spec.CheckAnswer)
	}
	if (spec.CheckAnswer != nil || spec.Narrow != nil) && (spec.OnSuccess != nil || len(spec.WithdrawOn) > 0) {
		c.problems.Addf(field, "check_answer and narrow are for routes that only read, so they go with neither on_success nor withdraw_on")
	}
	if spec.Answer != 0 {
		c.checkOwnAnswer(field+".answer", spec)
	}
}

func (a *Answering) addFailure(text string) error {
	traits := a.Protocol.Traits()
	if len(traits.Failures) == 0 {
		var statuses settings.Statuses
		err := statuses.Add(text, settings.FailureClasses)
		for _, status := range statuses {
			a.Withdraw = append(a.Withdraw, strconv.Itoa(status))
		}
		return err
	}
	if !slices.Contains(traits.Failures, text) {
		return fmt.Errorf("%.40q is not a failure of %s that can withdraw a permit; those are %s",
			text, traits.Name, strings.Join(traits.Failures, ", "))
	}
	a.Withdraw = append(a.Withdraw, text)
	return nil
}

func (c compiler) checkOwnAnswer(field string, spec *settings.Route) {
	judgesSuccess := spec.OnSuccess != nil && len(spec.OnSuccess.Status)+len(spec.OnSuccess.Absent) > 0
	switch {
	case !slices.Contains(ownStatuses, spec.Answer):
		c.problems.Addf(field, "answer is one of 200, 201, 202 and 204, not %d", spec.Answer)
	case spec.Filter != nil || spec.CheckAnswer != nil || len(spec.WithdrawOn) > 0 || judgesSuccess:
		c.problems.Addf(field, "the backend never sees a request that the sidecar answers, "+
			"so the route takes no filter, withdraw_on or on_success.status, and no check_answer or on_success.absent")
	}
}

func (c compiler) compileAbsent(field string, keys []string) {
	for i, text := range keys {
		dotted, inBody := strings.CutPrefix(text, "response.body.")
		path, valid := splitKeys(dotted)
		if !inBody || !valid {
			c.problems.Addf(fmt.Sprintf("%s[%d]", field, i), "an entry of absent is response.body.KEY, with no braces; it is not %q", text)
		}
		c.answering.absent = append(c.answering.absent, variable{name: text, source: fromResponseBody, path: path})
		c.answering.ReadsBody = true
	}
}

// splitKeys reads keys with dots between. It refuses the syntax of JSONPath, which would be taken for a key.
func splitKeys(dotted string) (path []string, valid bool) {
	path = strings.Split(dotted, ".")
	return path, !slices.Contains(path, "") && !strings.ContainsAny(dotted, "[]*")
}

func (c compiler) compileCheckAnswer(field string, spec *settings.Check) *CheckAnswer {
	if spec.Object == "" || spec.Action == "" {
		c.problems.Addf(field, `check_answer needs an object and an action, as in {object: "doc:{response.body.id}", action: read}`)
		return nil
	}
	c.scope = c.scope.with(atPermit | atAnswer)
	before := len(*c.problems)
	compiled := &CheckAnswer{check: c.compileCheck(field, spec.Object, spec.Action)}
	if len(*c.problems) == before && !slices.ContainsFunc(compiled.object.variables, variable.isLate) {
		c.problems.Addf(field+".object", "the object must take its id from the answer, as in doc:{response.body.id}")
	}
	compiled.ReadsBody = c.scope.reads.anyFrom(fromResponseBody)
	if traits := c.protocol.Traits(); traits.SuccessNeed == inbound.NeedTrailers && !compiled.ReadsBody && len(*c.problems) == before {
		// Otherwise a missing object, whose answer lacks the header, would be refused unlike a hidden one.
		c.problems.Addf(field+".object", "the headers of %s do not tell a reply from an error, so check_answer must read response.body", traits.Name)
	}
	return compiled
}

func (c compiler) compileFilter(field string, spec *settings.Filter) *Filter {
	if spec.Items == "" || spec.Object == "" || spec.Action == "" {
		c.problems.Addf(field, `a filter needs items, an object and an action, as in {items: ".", object: "doc:{item.id}", action: read}`)
		return nil
	}
	c.scope = c.scope.with(atPermit | atItem)
	f, before := &Filter{OmitsEmpty: spec.Missing == settings.MissingEmpty}, len(*c.problems)
	f.OmitsEmpty = f.OmitsEmpty || c.protocol.Traits().OmitsEmptyLists
	f.check = c.compileCheck(field, spec.Object, spec.Action)
	if len(*c.problems) == before && !slices.ContainsFunc(f.object.variables, variable.isLate) {
		c.problems.Addf(field+".object", "the object must take its id from the item, as in doc:{item.id}")
	}
	if spec.Items != "." {
		var valid bool
		f.Items, valid = splitKeys(strings.TrimPrefix(spec.Items, "."))
		if !valid {
			c.problems.Addf(field+".items", `items is "." or keys with dots between, as in data.documents; it is not %q`, spec.Items)
		}
	} else if f.OmitsEmpty {
		c.problems.Addf(field+".missing", `with items ".", the list is the whole body, and has no key that could be left out`)
	}
	for i, text := range spec.Drop {
		field := fmt.Sprintf("%s.drop[%d]", field, i)
		kind, name, _ := strings.Cut(text, ".")
		path := strings.Split(name, ".")
		shared := min(len(path), len(f.Items))
		name = strings.ToLower(name)
		switch {
		case kind == "header" && httpguts.ValidHeaderFieldName(name):
			f.DropHeaders = append(f.DropHeaders, name)
		case kind != "body" || slices.Contains(path, ""):
			c.problems.Addf(field, "an entry of drop is header.NAME or body.KEY, not %q", text)
		case slices.EqualFunc(path[:shared], f.Items[:shared], strings.EqualFold):
			c.problems.Addf(field, "%s holds the items, or lies among them; drop takes only what stands beside them", text)
		default:
			f.DropFields = append(f.DropFields, path)
		}
	}
	return f
}

// withdrawablePaths returns a path for each permit of a route with withdraw_on, so that the policy counts as reading it.
// History that no policy reads is written in the background, with no reservation, and could not be withdrawn.
func withdrawablePaths(index int, spec *settings.Route) (paths []eval.Path) {
	if len(spec.WithdrawOn) == 0 {
		return nil
	}
	for _, c := range spec.Checks() {
		for _, action := range spec.Actions(c) {
			paths = append(paths, eval.Path{Field: fmt.Sprintf("routes[%d].withdraw_on", index), Text: schema.HistoryLabel(schema.Allowed, action)})
		}
	}
	return paths
}
