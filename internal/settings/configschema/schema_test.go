package configschema

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

func TestTheBinaryPrintsTheShippedSchema(t *testing.T) {
	if string(Must(os.ReadFile("../../../config/sidecar.schema.json"))(t)) != JSON() {
		t.Fatal("run: make generate")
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
