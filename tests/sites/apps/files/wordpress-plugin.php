<?php
// Purges as cache plugins do: the post, the front page and the feed. Nothing else leaves the site.

add_filter('pre_http_request', function ($reply, $request) {
    return $request['method'] === 'PURGE' ? $reply : new WP_Error('offline', 'This site is offline.');
}, 10, 2);
define('WP_ACCESSIBLE_HOSTS', '127.0.0.1');

function purge_post($id) {
    if (wp_is_post_revision($id) || !in_array(get_post_status($id), ['publish', 'private'])) {
        return;
    }
    $paths = [wp_make_link_relative(get_permalink($id)), '/', '/feed/'];
    // At the end of the request, when all is saved.
    add_action('shutdown', function () use ($paths) {
        $options = ['method' => 'PURGE', 'sslverify' => false, 'headers' => ['Host' => explode('/', WP_HOME)[2]]];
        foreach (file(getenv('SITE_FOLDER') . '/caches', FILE_IGNORE_NEW_LINES) as $cache) {
            foreach ($paths as $path) {
                wp_remote_request((str_contains($cache, "://") ? $cache : "http://$cache") . $path, $options);
            }
        }
    }, 0);
}
add_action('save_post', 'purge_post');
add_action('wp_update_comment_count', 'purge_post');

// All commenters here come from one address.
add_filter('comment_flood_filter', '__return_false', 20);
