package route

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
)

// ownStatuses are those that the sidecar can give with no body.
var ownStatuses = []int{http.StatusOK, http.StatusCreated, http.StatusAccepted, http.StatusNoContent}

// Answering is what a route says about the backend's answer.
type Answering struct {
	// Field is the route's place in the configuration.
	Field             string
	Success, Withdraw settings.Statuses
	// OnSuccess says that the route has that key, even if it lists no effect.
	OnSuccess bool
	// OwnStatus is the status that the sidecar gives in the backend's place, or zero.
	OwnStatus int
	Filter    *Filter

	// UsesSubject and ReadsBody describe the effects.
	UsesSubject, ReadsBody bool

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

	check
}

// HasEffects reports whether a success changes any relationship.
func (a *Answering) HasEffects() bool {
	return len(a.effects.forget)+len(a.effects.remove)+len(a.effects.add) > 0
}

// Need returns the most that the route can need of an answer's body.
func (a *Answering) Need(monitor bool) inbound.Need {
	switch {
	case a.Filter != nil && !monitor:
		return inbound.NeedWholeBody
	case a.Filter != nil || a.ReadsBody:
		return inbound.NeedShortBody
	}
	return inbound.NeedHeaders
}

func (c compiler) compileAnswering(field string, spec *settings.Route) {
	a := &c.answering
	*a = Answering{Field: field, OnSuccess: spec.OnSuccess != nil, OwnStatus: spec.Answer, where: c.where, model: c.model}
	success := []string{"2xx"}
	if s := spec.OnSuccess; s != nil {
		if len(s.Status) > 0 {
			success = s.Status
		}
		c.compileEffects(field+".on_success", spec)
	}
	for i, text := range success {
		c.problems.Add(fmt.Sprintf("%s.on_success.status[%d]", field, i), a.Success.Add(text, settings.SuccessClasses))
	}
	for i, text := range spec.WithdrawOn {
		c.problems.Add(fmt.Sprintf("%s.withdraw_on[%d]", field, i), a.Withdraw.Add(text, settings.FailureClasses))
	}
	if spec.Filter != nil {
		a.Filter = c.compileFilter(field+".filter", spec.Filter)
	}
	switch {
	case spec.Answer == 0:
	case !slices.Contains(ownStatuses, spec.Answer):
		c.problems.Addf(field+".answer", "answer is one of 200, 201, 202 and 204, not %d", spec.Answer)
	case spec.Filter != nil || len(spec.WithdrawOn) > 0 || spec.OnSuccess != nil && len(spec.OnSuccess.Status) > 0:
		c.problems.Addf(field+".answer", "the backend never sees a request that the sidecar answers, so the route takes no filter, withdraw_on or on_success.status")
	}
}

func (c compiler) compileFilter(field string, spec *settings.Filter) *Filter {
	if spec.Items == "" || spec.Object == "" || spec.Action == "" {
		c.problems.Addf(field, `a filter needs items, an object and an action, as in {items: ".", object: "doc:{item.id}", action: read}`)
		return nil
	}
	c.scope = c.scope.with(atPermit | atItem)
	f, before := &Filter{}, len(*c.problems)
	f.check = c.compileCheck(field, spec.Object, spec.Action)
	if len(*c.problems) == before && !slices.ContainsFunc(f.object.variables, variable.isLate) {
		c.problems.Addf(field+".object", "the object must take its id from the item, as in doc:{item.id}")
	}
	if spec.Items != "." {
		f.Items = strings.Split(strings.TrimPrefix(spec.Items, "."), ".")
		if slices.Contains(f.Items, "") || strings.ContainsAny(spec.Items, "[]*") {
			c.problems.Addf(field+".items", `items is "." or keys with dots between, as in data.documents; it is not %q`, spec.Items)
		}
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
