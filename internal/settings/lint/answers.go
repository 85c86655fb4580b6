package lint

import (
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// answers checks what the routes do with the backend's answer.
func (l *linter) answers() {
	for i := range l.file.Routes {
		field, route := fmt.Sprintf("routes[%d]", i), &l.file.Routes[i]
		l.gatewayStatuses(field, route)
		if route.Filter != nil {
			l.filterBehindWall(field, route.Filter)
		}
		if route.Narrow != nil {
			l.narrowBehindWall(field, route)
			l.narrowMissesUnknown(field, route.Narrow)
		}
		l.looseEffects(i, route)
	}
	l.removableDenials()
	l.withdrawableGrants()
}

func (l *linter) gatewayStatuses(field string, route *settings.Route) {
	for i, text := range route.WithdrawOn {
		if isGatewayStatus(text) {
			l.warnings.Warnf(warning.GatewayStatus, fmt.Sprintf("%s.withdraw_on[%d]", field, i),
				"%s takes in a gateway's status: a proxy behind this one gives 502, 503 or 504 also when the backend has acted, "+
					"and the action could then be done twice", text)
		}
	}
}

// isGatewayStatus knows that gRPC has one name for all three.
func isGatewayStatus(text string) bool {
	var listed settings.Statuses
	_ = listed.Add(text, settings.FailureClasses) // a name lists none
	gateways := []int{http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}
	return text == "UNAVAILABLE" || slices.ContainsFunc(gateways, listed.Has)
}

func (l *linter) filterBehindWall(field string, filter *settings.Filter) {
	typ := schema.TypeOf(filter.Object)
	for _, wall := range l.policy.ChineseWalls {
		if l.isBehind(wall, typ) {
			l.warnings.Warnf(warning.FilterBehindWall, field+".filter",
				"this filter lists objects of type %s, which are behind the wall %q; a filter records no interest, "+
					"so someone who has none yet sees the items of every rival", typ, wall.Name)
		}
	}
}

// lateBans finds an action that only its own success forbids. against gives, for each
// effect of a rule, the labels by which the principal then counts against the request.
func (l *linter) lateBans(field, principal string, against map[string]map[string]bool) {
	for _, rule := range l.policy.Rules {
		for _, action := range rule.Actions {
			labels := against[rule.Effect]
			if rule.Principal == principal && labels[schema.HistoryLabel(schema.Succeeded, action)] && !labels[schema.HistoryLabel(schema.Allowed, action)] {
				l.warnings.Warnf(warning.LateBan, field,
					"a ban on %s rests on succeeded(%[1]s), so it can be done twice while the first answer is outstanding or lost; "+
						"use allowed(%[1]s), with withdraw_on", action)
			}
		}
	}
}

// withdrawableGrants finds grants that are in force from the moment of a permit whose request may yet fail.
func (l *linter) withdrawableGrants() {
	withdrawable := map[string]int{}
	for i, route := range l.file.Routes {
		for _, check := range route.Checks() {
			for _, action := range route.Actions(check) {
				if len(route.WithdrawOn) > 0 {
					withdrawable[action] = i
				}
			}
		}
	}
	warn := func(field string, labels map[string]bool) {
		for _, action := range slices.Sorted(maps.Keys(withdrawable)) {
			if labels[schema.HistoryLabel(schema.Allowed, action)] || labels[schema.HistoryLabel(schema.Allowed, schema.Any)] {
				l.warnings.Warnf(warning.WithdrawableGrant, field,
					"a grant rests on allowed(%s), which routes[%d] can withdraw, "+
						"so it is in force while a request that will fail is in flight; use succeeded(%[1]s)", action, withdrawable[action])
			}
		}
	}
	for i, p := range l.policy.Principals {
		for key, conditions := range map[string][]pdp.Condition{"match": p.Match, "unless": p.Unless} {
			for j, c := range conditions {
				field, polarity := fmt.Sprintf("policy.principals[%d].%s[%d]", i, key, j), l.polarity(c)
				matches, bars := polarity.For, polarity.Against
				if key == "unless" {
					matches, bars = bars, matches
				}
				if l.hasRule(p.Name, "allow") {
					warn(field, matches)
				}
				if l.hasRule(p.Name, "deny") {
					warn(field, bars)
				}
				l.lateBans(field, p.Name, map[string]map[string]bool{"deny": matches, "allow": bars})
			}
		}
	}
	for field, c := range l.requirements {
		warn(field, l.polarity(c).For)
	}
}
