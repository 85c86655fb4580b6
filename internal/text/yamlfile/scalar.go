package yamlfile

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v4"
)

// decodeScalar quotes only the text in the file: what the environment supplied may be a secret.
func (d *Decoder) decodeScalar(node *yaml.Node, target reflect.Value) error {
	if node.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(node.Tag, "!!") {
		return fmt.Errorf("%q is a tag to YAML: text that starts with ! needs quotes", node.Tag)
	}
	text, err := d.expand(node.Value)
	if err != nil {
		return err
	}
	var want string
	switch value := target.Addr().Interface().(type) {
	case *string:
		*value = text
	case *bool:
		*value = strings.EqualFold(text, "true")
		if !*value && !strings.EqualFold(text, "false") {
			err = strconv.ErrSyntax
		}
		want = "true or false"
	case *int:
		*value, err = strconv.Atoi(strings.ReplaceAll(text, "_", ""))
		want = "a whole number"
	case *float64:
		*value, err = strconv.ParseFloat(text, 64)
		want = "a number"
	case *time.Duration:
		*value, err = parseDuration(text)
		want = "a duration such as 250ms, 5s, 12h or 90d"
	default:
		return fmt.Errorf("cannot decode into %s", target.Type())
	}
	if err != nil {
		return fmt.Errorf("%.80q is not %s", node.Value, want)
	}
	return nil
}

func parseDuration(text string) (time.Duration, error) {
	days, inDays := strings.CutSuffix(text, "d")
	if !inDays {
		return time.ParseDuration(text)
	}
	hours, err := time.ParseDuration(days + "h")
	if hours.Abs() > math.MaxInt64/24 {
		return 0, strconv.ErrRange
	}
	return hours * 24, err
}

var reference = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_][A-Za-z0-9_]*\})?`)

// expand replaces ${NAME} with its value and $${ with ${.
func (d *Decoder) expand(text string) (string, error) {
	if d.Env == nil {
		return text, nil
	}
	var failure error
	expanded := reference.ReplaceAllStringFunc(text, func(match string) string {
		switch match {
		case "$${":
			return "${"
		case "${":
			failure = errors.New("write ${NAME} for an environment variable, or $${ for the text ${")
			return ""
		}
		name := match[2 : len(match)-1]
		value, set := d.Env(name)
		if !set {
			failure = fmt.Errorf("environment variable %s is not set", name)
		}
		return value
	})
	return expanded, failure
}
