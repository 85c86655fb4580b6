package condition

import (
	"fmt"
	"net/netip"
	"reflect"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

var addressType = cel.OpaqueType("ipaddress")

// baseEnv is standard CEL, with the functions that OpenFGA and SpiceDB add to it.
var baseEnv = sync.OnceValues(func() (*cel.Env, error) {
	anyMap := cel.MapType(cel.StringType, cel.DynType)
	return cel.NewEnv(
		cel.OptionalTypes(), cel.CrossTypeNumericComparisons(true), cel.DefaultUTCTimeZone(true),
		cel.Function("ipaddress", cel.Overload("ipaddress_string", []*cel.Type{cel.StringType}, addressType, cel.UnaryBinding(newAddress))),
		cel.Function("in_cidr", cel.MemberOverload("ipaddress_in_cidr", []*cel.Type{addressType, cel.StringType}, cel.BoolType, cel.BinaryBinding(inNetwork))),
		cel.Function("isSubtreeOf", cel.MemberOverload("map_is_subtree_of", []*cel.Type{anyMap, anyMap}, cel.BoolType,
			cel.BinaryBinding(func(part, whole ref.Val) ref.Val { return types.Bool(isSubtree(part, whole)) }))),
	)
})

// An address is a CEL value.
type address struct{ netip.Addr }

// parseAddress gives each address one form, so that no other spelling slips past !in_cidr.
func parseAddress(text string) (ref.Val, bool) {
	parsed, err := netip.ParseAddr(text)
	return address{parsed.WithZone("").Unmap()}, err == nil
}

func (a address) Type() ref.Type              { return addressType }
func (a address) Value() any                  { return a.Addr }
func (a address) Equal(other ref.Val) ref.Val { return types.Bool(other == ref.Val(a)) }

func (a address) ConvertToNative(to reflect.Type) (any, error) {
	return nil, fmt.Errorf("an ipaddress cannot become %s", to)
}

func (a address) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return addressType
	}
	return types.NewErr("an ipaddress cannot become %s", to.TypeName())
}

func newAddress(text ref.Val) ref.Val {
	if parsed, ok := parseAddress(fmt.Sprint(text.Value())); ok {
		return parsed
	}
	return types.NewErr("ipaddress was given text that is not an IP address")
}

func inNetwork(value, network ref.Val) ref.Val {
	a, isAddress := value.(address)
	prefix, err := netip.ParsePrefix(fmt.Sprint(network.Value()))
	if err != nil || !isAddress {
		return types.NewErr("in_cidr needs a network such as 10.0.0.0/8")
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return types.Bool(prefix.Contains(a.Addr))
}

func isSubtree(part, whole ref.Val) bool {
	small, isMap := part.(traits.Mapper)
	if !isMap {
		return part.Equal(whole) == types.True
	}
	large, isMap := whole.(traits.Mapper)
	for keys := small.Iterator(); isMap && keys.HasNext() == types.True; {
		key := keys.Next()
		if value, found := large.Find(key); !found || !isSubtree(small.Get(key), value) {
			return false
		}
	}
	return isMap
}
