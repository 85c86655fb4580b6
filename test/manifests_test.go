package test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cel.dev/cel-go/cel"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// kubernetesVersions are the oldest that the chart admits, and a current one. The Makefile installs the same.
var kubernetesVersions = []string{"1.30", "1.37"}

// manifestsIn reads YAML documents.
func manifestsIn(t *testing.T, text string) (all []any) {
	t.Helper()
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document any
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return all
		}
		if OK(t, err); document != nil {
			all = append(all, document)
		}
	}
}

// valueAt follows keys and indexes. It returns the zero value if there is no T at their end.
func valueAt[T any](value any, path ...any) T {
	for _, step := range path {
		object, _ := value.(map[string]any)
		list, _ := value.([]any)
		if i, isIndex := step.(int); isIndex && i < len(list) {
			value = list[i]
		} else {
			value = object[fmt.Sprint(step)]
		}
	}
	found, _ := value.(T)
	return found
}

// clusterSchemas are those of Kubernetes, Envoy Gateway and Istio, as those projects publish them.
type clusterSchemas struct {
	t        *testing.T
	compiler *jsonschema.Compiler
	core     map[string][]string // by "API_VERSION KIND", where its schema is in each version of Kubernetes
	gateway  map[string]any      // by the same
	istio    *protoregistry.Files
}

func schemaFile(t *testing.T, name string) []byte {
	return Must(os.ReadFile(Must(harness.Find("schemas/" + name))(t)))(t)
}

func kubernetesSchemas(t *testing.T) *clusterSchemas {
	s := &clusterSchemas{t: t, compiler: jsonschema.NewCompiler(), core: map[string][]string{}}
	for _, version := range kubernetesVersions {
		file := Must(jsonschema.UnmarshalJSON(bytes.NewReader(schemaFile(t, "kubernetes-"+version+".json"))))(t)
		delete(file.(map[string]any), "$id") // the same in every version
		OK(t, s.compiler.AddResource("urn:kubernetes:"+version, file))
		for name, schema := range valueAt[map[string]any](file, "$defs") {
			if kind := valueAt[map[string]any](schema, "x-kubernetes-group-version-kind", 0); kind != nil {
				key := strings.TrimPrefix(fmt.Sprintf("%s/%s %s", kind["group"], kind["version"], kind["kind"]), "/")
				s.core[key] = append(s.core[key], "urn:kubernetes:"+version+"#/$defs/"+name)
			}
		}
	}
	return s
}

func (s *clusterSchemas) addGatewayAndIstio() {
	s.gateway = map[string]any{}
	for _, crd := range manifestsIn(s.t, string(schemaFile(s.t, "envoy-gateway.yaml"))) {
		for _, version := range valueAt[[]any](crd, "spec", "versions") {
			key := valueAt[string](crd, "spec", "group") + "/" + valueAt[string](version, "name") + " " + valueAt[string](crd, "spec", "names", "kind")
			s.gateway[key] = valueAt[any](version, "schema", "openAPIV3Schema", "properties", "spec")
		}
	}
	var files descriptorpb.FileDescriptorSet
	OK(s.t, proto.Unmarshal(schemaFile(s.t, "istio.binpb"), &files))
	s.istio = Must(protodesc.NewFiles(&files))(s.t)
}

var istioMessages = map[string]protoreflect.FullName{
	"networking.istio.io/v1 ServiceEntry":      "istio.networking.v1alpha3.ServiceEntry",
	"networking.istio.io/v1alpha3 EnvoyFilter": "istio.networking.v1alpha3.EnvoyFilter",
	"security.istio.io/v1 AuthorizationPolicy": "istio.security.v1beta1.AuthorizationPolicy",
}

// check refuses an unknown field, which a cluster might drop in silence, and a kind that has no schema.
func (s *clusterSchemas) check(manifest any) (err error) {
	kind, spec := valueAt[string](manifest, "apiVersion")+" "+valueAt[string](manifest, "kind"), valueAt[any](manifest, "spec")
	switch {
	case len(s.core[kind]) == len(kubernetesVersions):
		for _, place := range s.core[kind] {
			err = errors.Join(err, Must(s.compiler.Compile(place))(s.t).Validate(manifest))
		}
		return err
	case s.gateway[kind] != nil:
		compiler := jsonschema.NewCompiler()
		compiler.DefaultDraft(jsonschema.Draft4) // which OpenAPI 3.0 builds on
		OK(s.t, compiler.AddResource("urn:crd", s.gateway[kind]))
		return errors.Join(s.checkRules("spec", s.gateway[kind], spec), Must(compiler.Compile("urn:crd"))(s.t).Validate(spec))
	case istioMessages[kind] != "":
		return s.checkIstio(istioMessages[kind], spec)
	}
	return fmt.Errorf("there is no schema for %s", kind)
}

func (s *clusterSchemas) checkIstio(message protoreflect.FullName, value any) error {
	descriptor := Must(s.istio.FindDescriptorByName(message))(s.t).(protoreflect.MessageDescriptor)
	return protojson.Unmarshal(Must(json.Marshal(value))(s.t), dynamicpb.NewMessage(descriptor))
}

// checkRules does what a cluster does beyond JSON Schema: it fills in defaults, finds unknown fields, and runs the CEL rules.
func (s *clusterSchemas) checkRules(place string, schema, value any) (err error) {
	if object, isObject := value.(map[string]any); isObject {
		for name, property := range valueAt[map[string]any](schema, "properties") {
			if preset := valueAt[any](property, "default"); preset != nil && object[name] == nil {
				object[name] = preset
			}
		}
		for name, field := range object {
			if property := valueAt[any](schema, "properties", name); property != nil {
				err = errors.Join(err, s.checkRules(place+"."+name, property, field))
			} else if valueAt[any](schema, "additionalProperties") == nil {
				err = errors.Join(err, fmt.Errorf("%s has the unknown field %s", place, name))
			}
		}
	}
	for _, item := range valueAt[[]any](value) {
		err = errors.Join(err, s.checkRules(place+"[]", valueAt[any](schema, "items"), item))
	}
	for _, rule := range valueAt[[]any](schema, "x-kubernetes-validations") {
		env := Must(cel.NewEnv())(s.t)
		parsed, issues := env.Parse(valueAt[string](rule, "rule"))
		OK(s.t, issues.Err())
		if result, _, _ := Must(env.Program(parsed))(s.t).Eval(map[string]any{"self": value}); result == nil || result.Value() != true {
			err = errors.Join(err, fmt.Errorf("%s: %s (%v)", place, valueAt[string](rule, "message"), result))
		}
	}
	return err
}

// checkFile also checks the two pieces of Istio's settings that are no resource: one in a comment, and one in an annotation.
func (s *clusterSchemas) checkFile(text string) (err error) {
	for _, manifest := range manifestsIn(s.t, text) {
		err = errors.Join(err, s.check(manifest))
		if proxy := valueAt[string](manifest, "spec", "template", "metadata", "annotations", "proxy.istio.io/config"); proxy != "" {
			err = errors.Join(err, s.checkIstio("istio.mesh.v1alpha1.ProxyConfig", json.RawMessage(proxy)))
		}
	}
	if _, mesh, found := strings.Cut(text, "mesh configuration:\n#"); found {
		mesh, _, _ = strings.Cut(mesh, "\n#\n")
		err = errors.Join(err, s.checkIstio("istio.mesh.v1alpha1.MeshConfig", manifestsIn(s.t, strings.ReplaceAll(mesh, "\n#", "\n"))[0]))
	}
	return err
}

func TestTheKubernetesExamplesFitTheirProjectsSchemas(t *testing.T) {
	t.Parallel()
	schemas := kubernetesSchemas(t)
	schemas.addGatewayAndIstio()
	checked := 0
	for _, path := range Must(filepath.Glob("../examples/*/*.yaml"))(t) {
		if text := Must(harness.Rewrite(path))(t); strings.Contains("\n"+text, "\napiVersion:") {
			checked++
			if err := schemas.checkFile(text); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
	Equal(t, checked >= 6, true)

	// Each kind of check must be able to find a slip.
	for _, slip := range [][4]string{
		{"kubernetes/pod.yaml", "readOnlyRootFilesystem", "readOnlyRoot", "readOnlyRoot"},
		{"kubernetes/pod.yaml", "apps/v1", "apps/v2", "no schema"},
		{"kubernetes/istio.yaml", "action: CUSTOM", "action: EXTERNAL", "EXTERNAL"},
		{"kubernetes/istio.yaml", "failOpen", "failClosed", "failClosed"},
		{"kubernetes/istio.yaml", "holdApplicationUntil", "holdUntil", "holdUntil"},
		{"answers/istio.yaml", "subFilter", "innerFilter", "innerFilter"},
		{"kubernetes/envoy-gateway.yaml", "failOpen", "failClosed", "unknown field failClosed"},
		{"kubernetes/envoy-gateway.yaml", "kind: HTTPRoute", "kind: Service", "targetRefs[*].kind"},
		{"answers/envoy-gateway.yaml", "body: Buffered,", "body: BUFFERED,", "must be one of"},
	} {
		Fails(t, schemas.checkFile(Must(harness.Rewrite("../examples/"+slip[0], slip[1], slip[2]))(t)), slip[3])
	}
}
