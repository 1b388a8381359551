# Uses the server on the given loopback port through Dalli's meta protocol, and fails at the first wrong result.
require 'dalli'

def expect(promise, wanted, got)
  abort "#{promise}: wanted #{wanted.inspect}, got #{got.inspect}" unless wanted == got
end

cache = Dalli::Client.new("127.0.0.1:#{ARGV.fetch(0)}", protocol: :meta, socket_timeout: 60)

record = { 'name' => 'assam', 'grades' => [1, 2.5] }
cache.set('record', record)
expect 'an object comes back', record, cache.get('record')
expect 'a miss is nil', nil, cache.get('absent')

# Dalli 3.2 reads a value only up to its first "\r\n", so none of these holds one.
text = "flush_all\nmd record"
cache.set('note', text, 0, raw: true)
expect 'a text that holds commands stays text', [text, record], [cache.get('note'), cache.get('record')]

large = Random.new(1).bytes(500_000).delete("\r")
cache.set('large', large, 0, raw: true, compress: false)
expect 'a large value comes back', true, large == cache.get('large')

odd_key = "thé noir\n"
cache.set(odd_key, 1)
expect 'a key that needs base64 works', 1, cache.get(odd_key)
expect 'several keys come at once', { 'record' => record, odd_key => 1 }, cache.get_multi('record', 'absent', odd_key)

expect 'add refuses a present key', false, cache.add('record', 0)
expect 'replace refuses an absent key', false, cache.replace('absent', 0)
cache.add('word', 'b', 0, raw: true)
cache.append('word', 'c')
cache.prepend('word', 'a')
expect 'append and prepend extend a value', 'abc', cache.get('word')

_, old_cas = cache.get_cas(odd_key)
cache.cas(odd_key) { |number| number + 1 }
expect 'an old CAS value stores nothing', false, cache.set_cas(odd_key, 9, old_cas)
cache.delete_cas(odd_key, old_cas)
expect 'only the current CAS value changes an item', 2, cache.get(odd_key)

expect 'a counter needs a default', nil, cache.incr('visits')
expect 'a counter starts at its default', 10, cache.incr('visits', 1, 0, 10)
expect 'a counter goes up, and down to 0', [15, 0], [cache.incr('visits', 5), cache.decr('visits', 99)]

expect 'touch finds only present keys', [true, nil], [cache.touch('word', 1000), cache.touch('absent', 1000)]
expect 'gat returns the value', 'abc', cache.gat('word', 1000)
expect 'delete tells whether it did', [true, false], [cache.delete('word'), cache.delete('word')]

cache.quiet do
  100.times { |i| cache.set("bulk#{i}", i) }
  cache.delete('bulk7')
  cache.delete('absent')
end
expect 'quiet commands take effect', (0..99).to_a - [7], cache.get_multi((0..99).map { |i| "bulk#{i}" }).values.sort

cache.flush
expect 'flush erases', nil, cache.get('record')
puts 'all checks hold'
