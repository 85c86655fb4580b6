package spicedb

import (
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

type validationFile struct {
	Schema        yaml.Node `yaml:"schema"`
	SchemaFile    string    `yaml:"schemaFile"`
	Relationships yaml.Node `yaml:"relationships"`
	Assertions    yaml.Node `yaml:"assertions"`
	Validation    yaml.Node `yaml:"validation"`
}

// IsValidation reports whether a YAML document is a validation file.
func IsValidation(root *yaml.Node) bool { return peer.Field(root, "schema", "schemaFile") != nil }

func decodeValidation(path string, root *yaml.Node) (*validationFile, error) {
	var file validationFile
	return &file, (&yamlfile.Decoder{Path: path}).Decode(peer.WithoutNulls(root), &file)
}

// ReadValidation reads a validation file, and the schema that it names.
func ReadValidation(files *peer.Files, path string, root *yaml.Node) (*peer.Store, error) {
	file, err := decodeValidation(path, root)
	if err != nil {
		return nil, err
	}
	store := &peer.Store{}
	text, err := peer.Embedded(path, &file.Schema)
	switch {
	case err != nil:
	case file.SchemaFile == "":
		store.Model, err = ParseSchema(files, text)
	case text.Content == "":
		store.Model, err = ReadSchema(files, peer.Beside(path, file.SchemaFile))
	default:
		err = text.Start.Problem("the file has both schema and schemaFile")
	}
	if err != nil {
		return nil, err
	}
	if store.Tuples, err = file.tuples(path); err != nil {
		return nil, err
	}
	store.Tests = []peer.Test{{Name: "Assertions", At: peer.Place{File: path}}, {Name: "Expected relations", At: peer.Place{File: path}}}
	if store.Tests[0].Checks, err = assertions(path, &file.Assertions); err != nil {
		return nil, err
	}
	store.Tests[1].Checks, err = expectations(files, path, &file.Validation)
	return store, err
}

func (f *validationFile) tuples(path string) ([]peer.Tuple, error) {
	text, err := peer.Embedded(path, &f.Relationships)
	if err != nil {
		return nil, err
	}
	return ParseRelationships(text)
}

func assertions(path string, node *yaml.Node) (checks []peer.Check, err error) {
	if node.Kind == 0 {
		return nil, nil
	}
	var lists struct {
		True     []yaml.Node `yaml:"assertTrue"`
		Caveated []yaml.Node `yaml:"assertCaveated"`
		False    []yaml.Node `yaml:"assertFalse"`
	}
	if err := (&yamlfile.Decoder{Path: path, Root: "assertions"}).Decode(peer.WithoutNulls(node), &lists); err != nil {
		return nil, err
	}
	byAnswer := map[peer.Answer][]yaml.Node{peer.Yes: lists.True, peer.Unknown: lists.Caveated, peer.No: lists.False}
	for want := peer.Yes; want >= peer.No; want-- {
		for _, entry := range byAnswer[want] {
			question, context, hasContext := strings.Cut(entry.Value, " with ")
			check, err := parseCheck(strings.TrimSpace(question), want, peer.Place{File: path, Line: entry.Line})
			if err != nil {
				return nil, err
			}
			if hasContext {
				if check.Context, err = peer.ParseContext(context); err != nil {
					return nil, check.At.Problem("%v", err)
				}
			}
			checks = append(checks, check)
		}
	}
	return checks, nil
}

func parseCheck(question string, want peer.Answer, at peer.Place) (peer.Check, error) {
	t, err := parseRelationship(question, at)
	subject := strings.TrimSuffix(t.Subject+"#"+t.SubjectRelation, "#")
	return peer.Check{Subject: subject, Relation: t.Relation, Object: t.Object, Want: want, At: at}, err
}

// expected reads "[user:* - {user:ana, user:ben}] is <doc:plan#viewer>", where [...] marks a caveat.
var expected = regexp.MustCompile(`^[^\[]*\[([^\[\]\s]+)(\[\.\.\.\])?(?:\s+-\s+\{([^}]+)\})?\]`)

// expectations turns each subject that is listed into a permit, and each exception into a denial.
func expectations(files *peer.Files, path string, node *yaml.Node) (checks []peer.Check, err error) {
	if node.Kind == 0 {
		return nil, nil
	}
	var lists map[string][]yaml.Node
	if err := (&yamlfile.Decoder{Path: path, Root: "validation"}).Decode(node, &lists); err != nil {
		return nil, err
	}
	for key := range peer.Entries(node) {
		for _, entry := range lists[key.Value] {
			at := peer.Place{File: path, Line: entry.Line}
			parts := expected.FindStringSubmatch(entry.Value)
			if parts == nil {
				return nil, at.Problem("%.200q does not start with a subject in square brackets", entry.Value)
			}
			want := peer.Yes
			for subject := range strings.SplitSeq(strings.TrimSuffix(parts[1]+parts[2]+","+parts[3], ","), ",") {
				subject = strings.TrimSpace(subject)
				if strings.HasSuffix(subject, "[...]") {
					files.Warn(at, "the expectation for %.140q is left out: it does not say what the caveat gives", subject)
				} else if check, err := parseCheck(key.Value+"@"+subject, want, at); err != nil {
					return nil, err
				} else {
					checks = append(checks, check)
				}
				want = peer.No
			}
		}
	}
	return checks, nil
}
