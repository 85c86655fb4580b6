package pep

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// A backend believes the headers that a verdict sets. A client has two ways round them: a twin,
// such as x_rppm_subject, which many backends read as the real one; and naming the real one in
// Connection, which has the next proxy drop it.

var identityHeaders = [...]string{SubjectHeader, PrincipalsHeader, DecisionIDHeader}

// checkForgery refuses both ways round the named headers, where the front end cannot undo them.
func checkForgery(r *inbound.Request, ours []string) error {
	if !r.Unalterable {
		return nil
	}
	for _, name := range ours {
		for _, h := range r.Headers {
			if inbound.Twins(h.Name, name) {
				return inbound.Refuse("a backend could take header %s for %s", h.Name, name)
			}
			if h.Name == "connection" && slices.ContainsFunc(strings.Split(h.Value, ","), func(listed string) bool {
				return strings.EqualFold(strings.TrimSpace(listed), name)
			}) {
				return inbound.Refuse("header connection names %s", name)
			}
		}
	}
	return nil
}

// removeTwins adds to an allow the client's twins of each header that it sets or removes.
func (v *Verdict) removeTwins(r *inbound.Request) {
	look := func(ours string) {
		for i := range r.Headers {
			if sent := r.Headers[i].Name; len(sent) == len(ours) && inbound.Twins(sent, ours) && !hasHeader(v.Headers, sent) {
				v.Remove = append(v.Remove, sent)
			}
		}
	}
	for _, name := range v.Remove {
		look(name)
	}
	for _, h := range v.Headers {
		look(h.Name)
	}
}
