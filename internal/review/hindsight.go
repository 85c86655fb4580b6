package review

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Hindsight sets a logged decision beside today's answer. The two stay apart:
// the log has no walks, and the reasons of today need not be those of the day.
type Hindsight struct {
	Warning string  `json:"warning,omitempty"`
	Logged  *Logged `json:"logged"`
	// Second is the decision that check_answer went on to make, if the log has it.
	Second *Logged      `json:"second,omitempty"`
	Today  *Explanation `json:"today,omitempty"`
}

// Deciding returns the check that refused the request, or else its first.
func (l *Logged) Deciding() Check {
	for _, c := range l.Checks {
		if c.Outcome != "" && c.Outcome != "permit" {
			return c.Check
		}
	}
	return Check{Object: l.Object, Action: l.Action}
}

// Text is for a terminal.
func (h Hindsight) Text() string {
	var text strings.Builder
	h.Logged.write(&text)
	if s := h.Second; s != nil {
		words := []string{"the backend's answer was then checked, in decision", s.ID + ":", s.Outcome, s.Action, s.Object}
		fmt.Fprintf(&text, "  %s\n", Printable(strings.TrimSpace(strings.Join(words, " "))))
	}
	x := h.Today
	if x == nil {
		text.WriteString("\nThe policy was not asked about this request, so there is nothing to decide again.\n")
		return text.String()
	}
	text.WriteString("\nTODAY, decided again. These are today's reasons, not those of the logged decision.\n")
	if h.Warning != "" {
		fmt.Fprintf(&text, "  WARNING: %s\n", h.Warning)
	}
	if h.Logged.RefusedByRoute() {
		text.WriteString("  WARNING: the route refused the request, and only the policy is asked here\n")
	}
	if len(h.Logged.Checks) > 1 && h.Logged.Deciding() != h.Logged.Checks[0].Check {
		text.WriteString("  This check is decided alone. In the request, the checks before it counted as history.\n")
	}
	text.WriteString("  The log lacks the request's token, context and body, so this answer is without them.\n\n")
	for line := range strings.Lines(x.Text()) {
		text.WriteString(strings.TrimRight("  "+strings.TrimSuffix(line, "\n"), " ") + "\n")
	}
	text.WriteString("\nSINCE THEN\n")
	if h.Logged.Digest != "" && x.Digest != h.Logged.Digest {
		fmt.Fprintf(&text, "  The configuration or its files differ: the digest was %s, and is %s.\n", Printable(h.Logged.Digest), x.Digest)
	} else if h.Logged.Digest != "" {
		text.WriteString("  The configuration and its files are the same.\n")
	}
	x.Since.write(&text)
	return text.String()
}

func (l *Logged) write(text *strings.Builder) {
	line := func(words ...string) {
		fmt.Fprintf(text, "  %s\n", Printable(strings.TrimSpace(strings.Join(words, " "))))
	}
	fmt.Fprintf(text, "LOGGED at %s, decision %s\n", l.Time.Format(time.RFC3339), Printable(l.ID))
	line(l.Outcome+":", l.Subject, l.Action, l.Object)
	line("through", l.FrontEnd, l.Method, l.Path)
	if l.AnswerTo != "" {
		line("a check of the backend's answer to the request of decision", l.AnswerTo)
	}
	for _, c := range l.Checks {
		line("check", c.Action, c.Object+":", cmp.Or(c.Outcome, "not reached"))
	}
	if l.MoreChecks > 0 {
		line("and", strconv.Itoa(l.MoreChecks), "more checks, which the log leaves out")
	}
	if l.Asked() {
		line("principals:", cmp.Or(strings.Join(l.Principals, ", "), "none"))
	}
	if l.DecidedBy != "" {
		line("decided by", l.DecidedBy, "of the configuration that was then in force")
	}
	if l.Error != "" {
		line("error:", l.Error)
	}
	if l.Monitor {
		line("in monitor mode, so it was let through")
	}
	if l.DryRun {
		line("a dry run")
	}
}

func (t *Trail) write(text *strings.Builder) {
	switch {
	case t == nil:
		text.WriteString("  Only a running sidecar has the change trail; add --server.\n")
		return
	case len(t.Changes) == 0:
		text.WriteString("  No change in the trail bears on this request.\n")
	}
	for _, c := range t.Changes {
		fmt.Fprintf(text, "  %s\n", c)
	}
	for _, gap := range t.Gaps {
		fmt.Fprintf(text, "  WARNING: %s.\n", gap)
	}
	text.WriteString("  The trail has no changes to files or sources, and no new history.\n")
}
