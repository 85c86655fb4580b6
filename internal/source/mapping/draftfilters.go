package mapping

import (
	"fmt"
	"regexp"
	"strings"
)

// These match the names of columns that say whether a row is in force, as words spells them.
const (
	flagPrefix = `^(is-?|has-?|was-?)?`
	deadWords  = `((soft-?)?deleted|removed|revoked|discarded|trashed|disabled|deactivated|inactive|suspended|cancell?ed)`
)

var (
	activeColumn    = regexp.MustCompile(flagPrefix + `(active|enabled)$`)
	deadColumn      = regexp.MustCompile(flagPrefix + `(` + deadWords + `|expired)$`)
	deadSinceColumn = regexp.MustCompile(`^` + deadWords + `(-?(at|on|date|time))?$`)
	expiresColumn   = regexp.MustCompile(`^(access-)?(expires?|expiry|expiration|valid-?(until|to|through))(-?(at|on|date|time))?$`)
	// doubtfulColumn is wide, since all that it leads to is a note.
	doubtfulColumn = regexp.MustCompile(`delet|remov|revo[kc]|discard|trash|disabl|enabl|activ|suspend|cancel|expir|archiv|` +
		`(^|-)(status|state|valid|until|(start|end|begin)(s|ed)?|left|pending|accepted|approved|confirmed|banned|blocked|locked)($|-)`)
)

// newDraftTable leaves out the rows that are plainly dead, and notes each other column that may mark such rows.
func newDraftTable(t Described) DraftTable {
	entry := DraftTable{Table: JoinPath(t.Path...)}
	var doubtful []string
	for _, c := range lifeColumns(t) {
		switch name := words(c.Name); {
		case c.Time && deadSinceColumn.MatchString(name):
			entry.Where = append(entry.Where, [2]string{c.Name, "null"})
		case c.Boolean && deadColumn.MatchString(name):
			entry.Where = append(entry.Where, [2]string{c.Name, "[false, null]"})
		case c.Boolean && activeColumn.MatchString(name):
			entry.Where = append(entry.Where, [2]string{c.Name, "true"})
		case c.Time && expiresColumn.MatchString(name) && entry.Expires == "":
			entry.Expires = c.Name
		default:
			doubtful = append(doubtful, c.Name)
		}
	}
	if len(doubtful) > 0 {
		entry.addNote("rows count here whatever is in %s; if some are not in force, add a where or an expires", strings.Join(doubtful, ", "))
	}
	return entry
}

// lifeColumns returns the columns that may say whether a row is in force.
func lifeColumns(t Described) (columns []Column) {
	for _, c := range t.Columns {
		if name := words(c.Name); doubtfulColumn.MatchString(name) || expiresColumn.MatchString(name) {
			columns = append(columns, c)
		}
	}
	return columns
}

// noteDeadTargets warns that a where covers one table alone: a deleted team's members are still its members.
func (d *drafter) noteDeadTargets(t Described) {
	var names []string
	for _, c := range lifeColumns(t) {
		names = append(names, c.Name)
	}
	if len(names) > 0 {
		d.note("the edges that other tables make to a row of %s last whatever is in its %s", JoinPath(t.Path...), strings.Join(names, ", "))
	}
}

func (t *DraftTable) addNote(format string, args ...any) {
	if t.Note != "" {
		t.Note += "; also, "
	}
	t.Note += fmt.Sprintf(format, args...)
}
