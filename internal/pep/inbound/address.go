package inbound

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Networks are those of the proxies whose forwarding headers are believed.
type Networks []netip.Prefix

// ParseNetwork takes a network in CIDR notation, or one address.
func ParseNetwork(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if address, addressErr := netip.ParseAddr(text); addressErr == nil && address.Zone() == "" {
		network, err = netip.PrefixFrom(address, address.BitLen()), nil
	}
	switch {
	case err != nil:
		return network, fmt.Errorf("%q is not a network such as 10.0.0.0/8, nor an address", text)
	case network.Addr().Is4In6():
		return network, fmt.Errorf("write %q as IPv4", text)
	case network != network.Masked():
		return network, fmt.Errorf("%q has bits set past its prefix: write %s for the network, or %s for the one address", text, network.Masked(), network.Addr())
	}
	return network, nil
}

// Contain is false for an address that is not valid.
func (ns Networks) Contain(address netip.Addr) bool {
	return slices.ContainsFunc(ns, func(network netip.Prefix) bool { return network.Contains(address) })
}

// ParseAddress takes an address with or without a port, and gives it one spelling. Anything else gives one that is not valid.
func ParseAddress(text string) netip.Addr {
	text = strings.Trim(text, " \t")
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}

// ForwardedFor returns the hops that X-Forwarded-For lists, the nearest last.
func (r *Request) ForwardedFor() (hops []string) {
	for _, h := range r.Headers {
		if h.Name == "x-forwarded-for" {
			hops = append(hops, strings.Split(h.Value, ",")...)
		}
	}
	return hops
}

// ClientAddress returns the nearest hop that is not trusted, or "" if there is none or it cannot be read.
// Each trusted hop vouches for the one before it, and whatever lies further out is the client's own word.
func (r *Request) ClientAddress() string {
	hop := r.RemoteAddress()
	for hops := r.ForwardedFor(); r.Trusted.Contain(hop); hops = hops[:len(hops)-1] {
		if len(hops) == 0 {
			return ""
		}
		hop = ParseAddress(hops[len(hops)-1])
	}
	if !hop.IsValid() {
		return ""
	}
	return hop.String()
}
