package review

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rppm/rppm/internal/text/textfile"
)

// maxLogLine is far above the longest line that a sidecar writes.
const maxLogLine = 4 << 20

// A Logged is one line of a decision log.
type Logged struct {
	Time       time.Time     `json:"time"`
	ID         string        `json:"decision_id"`
	FrontEnd   string        `json:"front_end"`
	Method     string        `json:"method,omitempty"`
	Path       string        `json:"path,omitempty"`
	Subject    string        `json:"subject,omitempty"`
	Object     string        `json:"object,omitempty"`
	Action     string        `json:"action,omitempty"`
	Outcome    string        `json:"outcome"`
	Principals []string      `json:"principals"`
	DecidedBy  string        `json:"decided_by,omitempty"`
	Checks     []LoggedCheck `json:"checks,omitempty"`
	Digest     string        `json:"policy_digest,omitempty"`
	Error      string        `json:"error,omitempty"`
	Monitor    bool          `json:"monitor,omitempty"`
	DryRun     bool          `json:"dry_run,omitempty"`

	// MoreChecks counts those that the line leaves out.
	MoreChecks int `json:"more_checks,omitempty"`
	// AnswerTo is set in the decision of check_answer, to the id of the one that let the request through.
	AnswerTo string `json:"answer_to,omitempty"`
}

// A LoggedCheck is one of several that made up a decision.
type LoggedCheck struct {
	Check
	Outcome string `json:"outcome,omitempty"`
}

// Asked reports whether the request came as far as the policy.
func (l *Logged) Asked() bool {
	return l.Subject != "" && l.Object != "" && l.Action != "" && slices.Contains([]string{"permit", "deny", "not-applicable", "indeterminate"}, l.Outcome)
}

// RefusedByRoute reports a denial by a part of a route, such as require, whose values the log lacks.
func (l *Logged) RefusedByRoute() bool { return strings.HasPrefix(l.DecidedBy, "routes[") }

// A Log reads decisions from a file that may be gzipped, and may have other lines among them.
type Log struct {
	name  string
	lines *bufio.Scanner
	line  int
	// Only, if set, passes over each line that lacks this text.
	Only string
	// Others counts the lines that are no decisions.
	Others int
	// Cut means that the last line was still being written.
	Cut bool
}

// OpenLog takes the name for its errors.
func OpenLog(name string, r io.Reader) (*Log, error) {
	r, err := textfile.Stream(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	l := &Log{name: name, lines: bufio.NewScanner(r)}
	l.lines.Buffer(make([]byte, 64<<10), maxLogLine)
	return l, nil
}

// Next returns the next decision, or io.EOF.
func (l *Log) Next() (*Logged, error) {
	for l.lines.Scan() {
		l.line++
		// What stands before the brace is a collector's own stamp.
		text := l.lines.Bytes()
		start := bytes.IndexByte(text, '{')
		if !bytes.Contains(text, []byte(l.Only)) || len(bytes.TrimSpace(text)) == 0 {
			continue
		} else if start < 0 || !bytes.Contains(text, []byte(`"decision_id"`)) && !bytes.HasPrefix(text[start:], []byte(`{"time":`)) {
			l.Others++
			continue
		}
		var d Logged
		switch err := json.Unmarshal(text[start:], &d); {
		case err != nil && !l.lines.Scan() && l.lines.Err() == nil:
			l.Cut = true
		case err != nil:
			return nil, fmt.Errorf("%s:%d: this line of the decision log is damaged: %w", l.name, l.line, err)
		case d.ID == "" || d.Outcome == "" || d.FrontEnd == "":
			l.Others++
		case !utf8.Valid(text[start:]):
			return nil, fmt.Errorf("%s:%d: this decision is not UTF-8, so its ids cannot be trusted; use the log as the sidecar wrote it", l.name, l.line)
		case d.Time.IsZero():
			return nil, fmt.Errorf("%s:%d: this decision has no time", l.name, l.line)
		default:
			return &d, nil
		}
	}
	if err := l.lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return nil, fmt.Errorf("%s:%d: the line is longer than %d bytes, so this is no decision log", l.name, l.line+1, maxLogLine)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", l.name, err)
	}
	return nil, io.EOF
}

// Find reads on to the next decision that is wanted. It returns nil if there is none.
func (l *Log) Find(wanted func(*Logged) bool) (*Logged, error) {
	for {
		line, err := l.Next()
		if errors.Is(err, io.EOF) {
			return nil, nil
		}
		if err != nil || wanted(line) {
			return line, err
		}
	}
}

// Logs merges several by time, keeping the order within each. So rotated files and a fleet's can come in any order.
type Logs struct {
	logs  []*Log
	heads []*Logged // nil for a log that has ended
}

// MergeLogs fails for a file that has lines and no decision.
func MergeLogs(logs []*Log) (*Logs, error) {
	m := &Logs{logs, make([]*Logged, len(logs))}
	for i, l := range logs {
		if err := m.advance(i); err != nil {
			return nil, err
		} else if m.heads[i] == nil && l.line > 0 {
			return nil, fmt.Errorf("%s holds no decision; a decision log has one JSON object a line, each with a decision_id", l.name)
		}
	}
	if m.earliest() < 0 {
		return nil, errors.New("there is no decision to replay: the log is empty")
	}
	return m, nil
}

func (m *Logs) advance(i int) (err error) {
	if m.heads[i], err = m.logs[i].Next(); errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (m *Logs) earliest() int {
	first := -1
	for i, head := range m.heads {
		if head != nil && (first < 0 || head.Time.Before(m.heads[first].Time)) {
			first = i
		}
	}
	return first
}

// Start returns the time of the next decision.
func (m *Logs) Start() time.Time { return m.heads[m.earliest()].Time }

// next returns nil after the last.
func (m *Logs) next() (*Logged, error) {
	i := m.earliest()
	if i < 0 {
		return nil, nil
	}
	head := m.heads[i]
	return head, m.advance(i)
}
