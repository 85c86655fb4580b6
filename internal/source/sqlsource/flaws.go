package sqlsource

import (
	"errors"
	"fmt"
	"strings"
)

// A Flaw is something in a database's set-up that would do harm, or make the sidecar miss changes.
type Flaw struct {
	Problem string
	// Mend is the SQL that an administrator has to run, if SQL can mend it.
	Mend []string
}

// A Refusal is the error for a database that answers, but cannot be used as it is.
type Refusal []Flaw

func (r Refusal) Error() string {
	lines := make([]string, len(r))
	for i, flaw := range r {
		lines[i] = flaw.Problem
		if len(flaw.Mend) > 0 {
			lines[i] += " (to mend it: " + strings.Join(flaw.Mend, " ") + ")"
		}
	}
	return strings.Join(lines, "; ")
}

// Statements returns the SQL that mends the flaws, in the order in which to run it.
func (r *Report) Statements() (statements []string) {
	for _, flaw := range r.Flaws {
		statements = union(statements, flaw.Mend)
	}
	return statements
}

// add returns the new flaw, so that the caller can say how to mend it.
func (r *Refusal) add(format string, args ...any) *Flaw {
	*r = append(*r, Flaw{Problem: fmt.Sprintf(format, args...)})
	return &(*r)[len(*r)-1]
}

func (f *Flaw) mend(format string, args ...any) *Flaw {
	f.Mend = append(f.Mend, fmt.Sprintf(format, args...)+";")
	return f
}

// take adds the flaws of a Refusal, and returns any other error.
func (r *Refusal) take(err error) error {
	if more, ok := errors.AsType[Refusal](err); ok {
		*r = append(*r, more...)
		return nil
	}
	return err
}

func (r Refusal) err() error {
	if len(r) == 0 {
		return nil
	}
	return r
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[Refusal](err)
	return refused
}
