<?php
// Installs the site, with an article for each text in the JSON list on standard input.
define('WP_INSTALLING', true);
$folder = getenv('SITE_FOLDER');
$_SERVER['HTTP_HOST'] = parse_url(getenv('SITE_URL'), PHP_URL_HOST);
function wp_new_blog_notification() {}
require "$folder/wordpress/wp-load.php";
require ABSPATH . 'wp-admin/includes/upgrade.php';

$site = wp_install('A real site', 'editor', 'editor@site.test', true, '', getenv('SITE_PASSWORD'));
wp_set_current_user($site['user_id']);
switch_theme('twentytwentythree');
update_option('active_plugins', ['akismet/akismet.php']);
foreach (['show_avatars', 'comments_notify', 'moderation_notify', 'default_pingback_flag'] as $name) {
    update_option($name, 0);
}
$wp_rewrite->set_permalink_structure('/%postname%/');
delete_option('rewrite_rules');
wp_delete_post(1, true);

$ids = [];
foreach (json_decode(stream_get_contents(STDIN)) as $number => $text) {
    $ids[] = wp_insert_post([
        'post_title' => "Article $number",
        'post_content' => $text,
        'post_status' => 'publish',
        'post_date' => gmdate('Y-m-d H:i:s', time() - DAY_IN_SECONDS * ($number + 1)),
    ]);
}
file_put_contents("$folder/ids.json", json_encode($ids));
