package configschema

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

func TestTheSchemaIsInStepWithTheCode(t *testing.T) {
	if string(Must(os.ReadFile("../../../config/sidecar.schema.json"))(t)) != JSON() {
		t.Fatal("run: go run ./cmd/sidecar schema > config/sidecar.schema.json")
	}
	Lacks(t, JSON(), `"description": ""`)
	var manual string
	for _, page := range Must(filepath.Glob("../../../docs/*.md"))(t) {
		manual += string(Must(os.ReadFile(page))(t))
	}
	for name, about := range keys {
		_, key, _ := strings.Cut(name, ".")
		Contains(t, JSON(), `"`+key+`"`)
		if !regexp.MustCompile(`\b` + key + "[`:.]").MatchString(manual) {
			t.Errorf("the manual does not mention %s (%s)", name, about.text)
		}
	}
}

func TestTheSchemaTakesWhatWeShipAndRefusesMistakes(t *testing.T) {
	compiler := jsonschema.NewCompiler()
	OK(t, compiler.AddResource("mem:config", Must(jsonschema.UnmarshalJSON(strings.NewReader(JSON())))(t)))
	schema := Must(compiler.Compile("mem:config"))(t)
	validate := func(text string) error {
		return schema.Validate(Must(yamlfile.Value("", Must(yamlfile.Parse("", []byte(text)))(t)))(t))
	}
	for _, path := range append(Must(filepath.Glob("../../../examples/*/sidecar.yaml"))(t), "../../../test/testdata/project/sidecar.yaml") {
		OK(t, validate(string(Must(os.ReadFile(path))(t))))
	}
	starter := string(Must(os.ReadFile("../../cli/starter/sidecar.yaml"))(t))
	OK(t, validate(starter))
	for old, mistake := range map[string]string{"effect: allow": "effect: permit", "match: member+": "macth: member+", "version: 1": "", "mode: enforce": "cache: {retire_after: soon}"} {
		Fails(t, validate(strings.Replace(starter, old, mistake, 1)))
	}
}
