package spicedb

import (
	"regexp"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const (
	name   = `[\w/]+`
	entity = name + `:(?:[\w/|=+-]+|\*)`
)

// The two ends of a relationship stand in either SpiceDB's own form, or the three words that zed prints.
var (
	ends       = regexp.MustCompile(`^(` + entity + `)(?:#(\w+)@|[ \t]+(\w+)[ \t]+)(` + entity + `)(?:#(\w+|\.\.\.))?`)
	expiration = regexp.MustCompile(`\[expiration:(\d[\d.:TZ+-]*)\]$`)
	withCaveat = regexp.MustCompile(`^\[(` + name + `)(?::(\{.*\}))?\]$`)
)

// ReadRelationships reads a file with one relationship to a line, or those of a validation file.
func ReadRelationships(files *peer.Files, path string) ([]peer.Tuple, error) {
	if !peer.HasExtension(path, append([]string{".zaml"}, yamlfile.Extensions...)...) {
		text, err := files.Table(path)
		if err != nil {
			return nil, err
		}
		return ParseRelationships(text)
	}
	root, err := files.YAML(path)
	if err != nil {
		return nil, err
	}
	file, err := decodeValidation(path, root)
	if err != nil {
		return nil, err
	}
	return file.tuples(path)
}

// ParseRelationships passes over empty lines and comments.
func ParseRelationships(text peer.Text) (tuples []peer.Tuple, err error) {
	for i, line := range strings.Split(text.Content, "\n") {
		line = strings.TrimSpace(line)
		if line == "" || strings.HasPrefix(line, "//") {
			continue
		}
		t, err := parseRelationship(line, text.At(i))
		if err != nil {
			return nil, err
		}
		tuples = append(tuples, t)
	}
	return tuples, nil
}

func parseRelationship(line string, at peer.Place) (t peer.Tuple, err error) {
	malformed := func() error {
		return at.Problem("%.200q is not a relationship: write type:id#relation@type:id, and then any [caveat] and [expiration:TIME]", line)
	}
	parts := ends.FindStringSubmatch(line)
	if parts == nil {
		return t, malformed()
	}
	t = peer.Tuple{Object: parts[1], Relation: parts[2] + parts[3], Subject: parts[4], SubjectRelation: subjectRelation(parts[5]), At: at}
	rest := strings.TrimSpace(line[len(parts[0]):])
	parts = expiration.FindStringSubmatch(rest)
	if parts != nil {
		// The zero time would be read as "never".
		if t.Expires, err = time.Parse(time.RFC3339Nano, parts[1]); err != nil || t.Expires.IsZero() {
			return t, at.Problem("the expiration %.80q is not a time such as 2030-01-02T15:04:05Z", parts[1])
		}
		rest = strings.TrimSpace(strings.TrimSuffix(rest, parts[0]))
	}
	if rest == "" {
		return t, nil
	}
	parts = withCaveat.FindStringSubmatch(rest)
	if parts == nil {
		return t, malformed()
	}
	t.Condition = parts[1]
	if parts[2] != "" {
		if t.Params, err = peer.ParseContext(parts[2]); err != nil {
			return t, at.Problem("%v", err)
		}
	}
	return t, nil
}
