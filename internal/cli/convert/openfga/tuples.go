package openfga

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// ReadTuples reads the files that the fga command takes, and those that `fga tuple read` prints.
func ReadTuples(files *peer.Files, path string) ([]peer.Tuple, error) {
	return readTuples(files, path, true)
}

// readTuples takes no store file where one store file names another, as they could name each other.
func readTuples(files *peer.Files, path string, orStore bool) ([]peer.Tuple, error) {
	if peer.HasExtension(path, ".csv", ".jsonl") {
		text, err := files.Table(path)
		if err != nil {
			return nil, err
		}
		if peer.HasExtension(path, ".csv") {
			return ParseTable(text)
		}
		return parseLines(text)
	}
	if !peer.HasExtension(path, yamlfile.Extensions...) {
		return nil, peer.Place{File: path}.Problem("OpenFGA's tuples come in a .yaml, .json, .jsonl or .csv file")
	}
	root, err := files.YAML(path)
	if err != nil {
		return nil, err
	}
	if orStore && IsStore(root) {
		store, err := decodeStore(path, root)
		if err != nil {
			return nil, err
		}
		return store.tuples(files, path)
	}
	page := struct {
		Tuples []yaml.Node `yaml:"tuples"`
		More   yaml.Node   `yaml:"continuation_token"`
	}{}
	var target any = &page.Tuples
	if peer.Field(root, "tuples") != nil {
		target = &page
	}
	if err := (&yamlfile.Decoder{Path: path}).Decode(root, target); err != nil {
		return nil, err
	}
	if peer.Field(root, "continuation_token") != nil && page.More.Value != "" {
		files.Warn(peer.Place{File: path, Line: page.More.Line}, "this is one page of a longer list; convert the other pages too")
	}
	return fromNodes(path, page.Tuples)
}

func fromNodes(path string, nodes []yaml.Node) ([]peer.Tuple, error) {
	tuples := make([]peer.Tuple, len(nodes))
	for i := range nodes {
		value, err := yamlfile.Value(path, &nodes[i])
		if err != nil {
			return nil, err
		}
		if tuples[i], err = fromValue(value, peer.Place{File: path, Line: nodes[i].Line}); err != nil {
			return nil, err
		}
	}
	return tuples, nil
}

func parseLines(text peer.Text) (tuples []peer.Tuple, err error) {
	for i, line := range strings.Split(text.Content, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		value, err := peer.ParseContext(line)
		if err != nil {
			return nil, text.At(i).Problem("each line must be one tuple, as a JSON object")
		}
		t, err := fromValue(value, text.At(i))
		if err != nil {
			return nil, err
		}
		tuples = append(tuples, t)
	}
	return tuples, nil
}

// mapping refuses a key that it does not know: a misspelt "condition" would make a grant unconditional.
func mapping(value any, what string, keys ...string) (map[string]any, error) {
	fields, isMapping := value.(map[string]any)
	if !isMapping {
		return nil, fmt.Errorf("%s is a mapping with the keys %s", what, strings.Join(keys, ", "))
	}
	for key := range fields {
		if !slices.Contains(keys, key) {
			return nil, fmt.Errorf("unknown key %.80q in %s%s", key, what, problem.Suggest(key, keys))
		}
	}
	return fields, nil
}

func fromValue(value any, at peer.Place) (peer.Tuple, error) {
	if stored, err := mapping(value, "", "key", "timestamp"); err == nil {
		value = stored["key"]
	}
	fields, err := mapping(value, "a tuple", "user", "relation", "object", "condition")
	if err != nil {
		return peer.Tuple{}, at.Problem("%v", err)
	}
	user, _ := fields["user"].(string)
	relation, _ := fields["relation"].(string)
	object, _ := fields["object"].(string)
	t, err := newTuple(user, relation, object, at)
	if err != nil || fields["condition"] == nil {
		return t, err
	}
	condition, err := mapping(fields["condition"], "a tuple's condition", "name", "context")
	if err != nil {
		return t, at.Problem("%v", err)
	}
	t.Condition, _ = condition["name"].(string)
	t.Params, _ = condition["context"].(map[string]any)
	if t.Condition == "" || t.Params == nil && condition["context"] != nil {
		return t, at.Problem("a tuple's condition needs a name, and its context is a mapping")
	}
	return t, nil
}

func newTuple(user, relation, object string, at peer.Place) (peer.Tuple, error) {
	if user == "" || relation == "" || object == "" {
		return peer.Tuple{}, at.Problem("a tuple needs a user, a relation and an object")
	}
	t := peer.Tuple{Object: object, Relation: relation, At: at}
	var isSet bool
	t.Subject, t.SubjectRelation, isSet = strings.Cut(user, "#")
	if isSet && t.SubjectRelation == "" || strings.Contains(object, "#") {
		return t, at.Problem("in a tuple, # stands only between a user's id and a relation")
	}
	return t, nil
}
